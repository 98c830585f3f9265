-- Finding a packet's rows. Each has its framing, kind and notes, and either its place in the packet or its own bytes.

local EXPORTED_PDU, FIRST_USER_LINK = 155, 45
local MAX_RTU = 264

local function kind_of(is_request, code)
  return is_request and "request" or (code or 0) >= 128 and "exception" or "response"
end

local function kind_of_apdu(frame)
  return ({"I", "S", "I", "U"})[(byte(frame, 3) or 0) % 4 + 1]
end

local function ascii_body(frame)
  local digits = frame:match("^:(%x+)%s*$")
  if not digits or #digits % 2 == 1 or #digits < 6 then return nil end
  return (digits:gsub("..", function(two) return char(tonumber(two, 16)) end))
end

-- A row that bustap saved in link type 252, or another program's RTU frame there.
local function exported_row(bytes, state, stamp)
  local at, tags = 0, {}
  repeat
    local tag, length = big_endian(bytes, at, 2), big_endian(bytes, at + 2, 2)
    if not length or at + 4 + length >= #bytes then return nil end
    tags[tag], at = bytes:sub(at + 5, at + 4 + length), at + 4 + length
  until tag == 0
  local frame, row = bytes:sub(at + 1), stamp({at = at, size = #bytes - at, notes = {}})
  local framing, kind, words = (tags[36] or ""):match("^bustap/1 (%a+) (%a+)([ -~]*)")
  if not framing and ((tags[12] or ""):sub(1, 5) ~= "mbrtu" or #frame < 4) then return nil end
  for word in (words or ""):gmatch("%S+") do
    row.notes[word] = NOTE_MEANINGS[word] and true
    row.duration = row.duration or tonumber(word:match("^ns=(%d+)$") or "")
    row.time = word ~= "untimed" and row.time or nil
  end
  row.framing, row.kind = framing or "rtu", kind or guess_kind(state.line, frame:sub(1, -3))
  row.notes.bad_checksum = row.notes.bad_checksum or not framing and not has_right_crc(frame) or nil
  if row.framing == "mbap" then
    pair_by_transaction(state.open, row, frame)
  elseif row.framing == "rtu" or row.framing == "ascii" then
    pair_on_line(state.line, row, row.framing == "rtu" and frame:sub(1, -3) or (ascii_body(frame) or ""):sub(1, -2))
  elseif #frame >= 4 then
    state.line.in_doubt = true
  end
  return row
end

-- The lengths that the rules give an RTU frame that begins with `bytes`.
local function rtu_lengths(bytes)
  local pdu, lengths = bytes:sub(2), {}
  local known = FUNCTIONS[byte(pdu) or 0]
  lengths[1] = (byte(pdu) or 0) > 128 and 5 or byte(pdu) == 8 and 8 or nil
  for _, direction in ipairs(known and {"request", "response"} or {}) do
    for _, layout in ipairs(known[direction]) do
      local length = layout_length(layout, pdu)
      if type(length) == "number" and length + 3 <= MAX_RTU then lengths[#lengths + 1] = length + 3 end
    end
  end
  return lengths
end

local function intact_length(bytes, at, may_be_open)
  local rest, found = bytes:sub(at + 1, at + MAX_RTU), nil
  for _, length in ipairs(rtu_lengths(rest)) do
    -- A frame that is followed by a zero is valid again, so the one that ends with the packet wins.
    if (not found or at + length == #bytes) and length <= #rest and has_right_crc(rest:sub(1, length)) then found = length end
  end
  return found or may_be_open and at + #rest == #bytes and byte(rest, 2) ~= 0 and has_right_crc(rest) and #rest or nil
end

-- Link type 147 is a line's bytes, cut anywhere. What a packet leaves unfinished is carried over to the next.
local function raw_line_rows(packet, state, stamp)
  local carried, rows = state.carried, {}
  local bytes, at, done = carried .. packet, 0, 0
  local function add(from, size, framing)
    local row = stamp({framing = framing, kind = "noise", notes = {}, at = from - #carried, size = size})
    local frame = bytes:sub(from + 1, from + size)
    row.bytes, rows[#rows + 1] = row.at < 0 and frame or nil, row
    if framing == "none" then return end
    row.kind, row.notes.bad_checksum = guess_kind(state.line, frame:sub(1, -3)), not has_right_crc(frame) or nil
    pair_on_line(state.line, row, frame:sub(1, -3))
  end
  while at + 4 <= #bytes do
    local length = intact_length(bytes, at, at == done or at == #carried)
    if length then
      if at > math.max(done, #carried) then add(math.max(done, #carried), at - math.max(done, #carried), "none") end
      add(at, length, "rtu")
      done = at + length
    end
    at = math.max(at + 1, done)
  end
  state.carried = bytes:sub(math.max(done, #bytes - MAX_RTU) + 1)
  for _, length in ipairs(#rows == 0 and state.line.latest and rtu_lengths(packet) or {}) do
    if length == #packet and #carried == 0 and #rows == 0 then
      add(0, length, "rtu")
      state.carried = ""
    end
  end
  return rows
end
