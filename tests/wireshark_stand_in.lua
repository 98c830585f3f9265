-- Just enough of Wireshark's API to run the dissector in a plain Lua, for the versions that tshark here lacks.
-- Usage: lua wireshark_stand_in.lua DISSECTOR PCAP. It prints all that the dissector adds.

local function constants() return setmetatable({}, {__index = function(_, name) return name end}) end
base, frametype, expert = constants(), constants(), {group = constants(), severity = constants()}
ProtoField = setmetatable({}, {__index = function() return function(filter) return {filter = filter} end end})
ProtoExpert = {new = function(filter) return filter end}
Int64 = {new = function(number) return number end}
function Proto() return {} end
function gui_enabled() return false end

local protocol, current
function register_postdissector(registered) protocol = registered end
Field = {new = function(name) return function() if current[name] then return {value = current[name]} end end end}

local function buffer(bytes)
  local methods = {len = function() return #bytes end, raw = function(_, at, size) return bytes:sub((at or 0) + 1, size and at + size) end}
  return setmetatable(methods, {__call = function(_, at, size)
    assert(at >= 0 and at + size <= #bytes and at % 1 == 0 and size % 1 == 0, "out of range")
    return string.format("@%d+%d", at, size)
  end})
end

ByteArray = {new = function(digits)
  return {tvb = function() return buffer((digits:gsub("..", function(two) return string.char(tonumber(two, 16)) end))) end}
end}

local item = setmetatable({}, {__index = function()
  return function(self, ...)
    local words = {}
    for index = 1, select("#", ...) do
      local word = select(index, ...)
      words[index] = type(word) == "number" and string.format("%.17g", word) or type(word) == "function" and "" or type(word) == "table" and (word.filter or "") or tostring(word)
    end
    print((table.concat(words, "="):gsub("=@[%d+]+=", "=")))
    return self
  end
end})

dofile(arg[1])
protocol.init()
local file, number = assert(io.open(arg[2], "rb")), 0
file:read(24)
for header in file:lines(16) do
  local function word(at) return header:byte(at) + 256 * (header:byte(at + 1) + 256 * (header:byte(at + 2) + 256 * header:byte(at + 3))) end
  number, current = number + 1, {["frame.encap_type"] = 155}
  local columns = setmetatable({}, {__index = {info = item}, __newindex = function(_, _, text) print(text) end})
  protocol.dissector(buffer(file:read(word(9))), {number = number, rel_ts = word(1) + word(5) / 1e6, cols = columns}, item)
end
