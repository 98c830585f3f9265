-- A register map's points, as named and scaled values.

local TABLE_OF_FUNCTION = {1, 2, 3, 4, 1, 3, [15] = 1, [16] = 3, [23] = 3}
local IS_TEXT = {Text = true, Words = true, DateTime = true, UlpDate = true, Extended = true}

local function register_points()
  shared.maps = shared.maps + 1
  local protocol, fields = Proto("bustap_map" .. shared.maps, "bustap register map " .. shared.maps), {}
  for index, point in ipairs(POINTS) do
    local filter = "bustap.point." .. point.slug
    point.field = IS_TEXT[point.form] and ProtoField.string(filter, point.slug) or ProtoField.double(filter, point.slug)
    fields[index] = point.field
    for places, place in pairs({[shared.points] = point.address, [shared.by_ioa] = point.ioa}) do
      places[place] = places[place] or {}
      table.insert(places[place], point)
    end
  end
  protocol.fields = fields
end

local function in_order(point, bytes, swaps_words)
  if swaps_words then bytes = bytes:reverse() end
  return point.swaps_bytes ~= swaps_words and bytes:gsub("(.)(.)", "%2%1") or bytes
end

local function point_text(point, bytes)
  local plain = in_order(point, bytes, false)
  if point.form == "Text" then return (element_value(DATA_TYPES[23], plain):gsub(" +$", "")) end
  if point.form == "Words" then return hex(plain) end
  if point.form == "Extended" then return element_value(DATA_TYPES[point.data_type], plain) end
  if point.form == "DateTime" then
    local year, month, day, hour, minute = byte(plain, 2, 6)
    return timestamp_text(2000 + year % 128, month % 16, day % 32, hour % 32, minute % 64, big_endian(plain, 6, 2))
  end
  local seconds, milliseconds = big_endian(in_order(point, bytes:sub(1, 4), point.swaps_words), 0, 4), big_endian(plain, 4, 2) % 1024
  return milliseconds < 1000 and os.date("!%Y-%m-%dT%H:%M:%S", 946684800 + seconds) .. format(".%03d", milliseconds) or nil
end

-- The raw number, and the bits that it came from.
local function point_number(point, bytes)
  bytes = in_order(point, bytes, point.swaps_words)
  local pattern, width = big_endian(bytes, 0, #bytes), point.bits or 16
  if point.form == "Float" then return #bytes == 4 and float32(bytes) or (float(bytes, 11)), pattern >= POWERS[24] and pattern end
  if point.mask then
    pattern, width = 0, point.mask[#point.mask] - point.mask[1] + 1
    for _, bit in ipairs(point.mask) do
      pattern = pattern + bits_of(byte(bytes, #bytes - floor(bit / 8)), bit % 8, 1) * POWERS[bit - point.mask[1]]
    end
  elseif width == 64 and point.form == "TwosComplement" then
    return tonumber(integer_text(bytes, true) .. ".0"), pattern
  elseif width == 8 then
    pattern = pattern % 256
  end
  local is_negative = pattern >= POWERS[width - 1]
  if point.form == "Bool" then return math.min(pattern, 1), pattern end
  if point.form == "Bcd" then return tonumber((point.mask and format("%x", pattern) or hex(bytes):sub(-floor(width / 4))):match("^%d+$") or ""), pattern end
  if point.form == "TwosComplement" and is_negative then return pattern - POWERS[width], pattern end
  if point.form == "OnesComplement" and is_negative then return pattern - POWERS[width] + 1, pattern end
  if point.form == "Magnitude" and is_negative then return POWERS[width - 1] - pattern, pattern end
  return pattern, pattern
end

local function point_label(point, raw)
  local set = {}
  for _, label in ipairs(point.bit_labels) do
    if bits_of(raw, label[1], 1) == 1 then set[#set + 1] = label[2] end
  end
  return #set > 0 and concat(set, ", ") or point.labels[raw]
end

local function add_point(walk, point, value, label, range)
  local shown = value == nil and "not available" or (type(value) == "number" and format("%.15g", value) or value) .. " " .. point.uom
  shown = shown:gsub(" $", "") .. (label and " (" .. label .. ")" or "")
  local tree = walk.tree
  if value == nil then walk.tree = tree:add(point.name) elseif range then walk.tree = tree:add(point.field, range, value) else walk.tree = tree:add(point.field, value) end
  walk.tree:set_text(point.name .. ": " .. shown)
  walk:add("name", point.name)
  if point.uom ~= "" then walk:add("uom", point.uom) end
  if label then walk:add("label", label) end
  walk.tree = tree
  walk.points = walk.points or {}
  walk.points[#walk.points + 1] = point.name .. " = " .. shown
end

local function scaled(point, raw)
  return tonumber(format("%.15g", (raw * point.times + point.plus) / point.over))
end

local function add_register_point(walk, point, bytes, range)
  if IS_TEXT[point.form] then return add_point(walk, point, point_text(point, bytes), nil, range) end
  local raw, pattern = point_number(point, bytes)
  if not raw or raw ~= raw then return add_point(walk, point) end
  local is_missing = point.missing[raw] or pattern and point.missing[pattern]
  add_point(walk, point, not is_missing and (scaled(point, raw) or raw) or nil, point_label(point, raw), range)
end

-- `at` is where `data` lies in the frame, if it does.
local function add_transfer(walk, unit, kind, address, count, data, at)
  for index = 0, math.min(count, kind <= 2 and #data * 8 or floor(#data / 2)) - 1 do
    for _, point in ipairs(shared.points[address + index] or {}) do
      local is_here = (point.table == kind or not point.table and kind >= 3) and (point.unit or unit) == unit
      if is_here and kind <= 2 then
        add_register_point(walk, point, char(0, bits_of(byte(data, floor(index / 8) + 1), index % 8, 1)))
      elseif is_here and index + point.size <= math.min(count, #data / 2) then
        local range = at and walk.tvb(walk.origin + at + index * 2, point.size * 2)
        add_register_point(walk, point, data:sub(index * 2 + 1, (index + point.size) * 2), range)
      end
    end
  end
end

-- Values come from the reply to a read, or from a write that was accepted.
local function add_modbus_points(walk, row)
  local seen, request = walk.seen, row.request or {}
  local code, kind = seen["function"], TABLE_OF_FUNCTION[seen["function"]]
  if not kind or not seen.address or not seen.count then return end
  if code == 5 or code == 6 then
    local word = seen.shown[1]
    add_transfer(walk, seen.unit, kind, seen.address, 1, code == 5 and char(word) or char(floor(word / 256), word % 256))
  elseif code == 15 or code == 16 then
    if request.written and request.address == seen.address then add_transfer(walk, seen.unit, kind, seen.address, seen.count, request.written) end
  else
    local at = walk.limit - seen.byte_count
    add_transfer(walk, seen.unit, kind, seen.address, seen.count, walk.bytes:sub(at + 1, walk.limit), at)
  end
end

local function add_iec104_point(walk, station, ioa, number)
  for _, point in ipairs(shared.by_ioa[ioa] or {}) do
    if (point.common_address or station) == station and not IS_TEXT[point.form] and number == number then
      -- A point with a Modbus address is a gateway's, which has already scaled it.
      return add_point(walk, point, point.address and number or scaled(point, number), point_label(point, number))
    end
  end
end
