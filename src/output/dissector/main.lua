-- The dissector. It runs after Wireshark's own, whose reassembly it uses and whose fields it leaves in place.

if #POINTS > 0 then register_points() end
if not is_first_copy then return end

local protocol = Proto("bustap", "bustap: Modbus, extended Modbus and IEC 104")
declare_fields(protocol)

local function problem(name, text, group, severity)
  return ProtoExpert.new("bustap.expert." .. name, text, expert.group[group], expert.severity[severity])
end

local PROBLEMS = {
  checksum = problem("bad_checksum", "Wrong checksum", "CHECKSUM", "ERROR"),
  malformed = problem("malformed", "Malformed frame", "MALFORMED", "ERROR"),
  exception = problem("exception", "Exception", "RESPONSE_CODE", "WARN"),
  unanswered = problem("no_response", "An earlier request got no answer", "SEQUENCE", "WARN"),
  noise = problem("noise", "Bytes that belong to no frame", "UNDECODED", "NOTE"),
}
protocol.experts = {PROBLEMS.checksum, PROBLEMS.malformed, PROBLEMS.exception, PROBLEMS.unanswered, PROBLEMS.noise}

local link_type, packet_time = Field.new("frame.encap_type"), Field.new("frame.time_epoch")
local mbap_starts, apci_lengths = Field.new("mbtcp.trans_id"), Field.new("iec60870_104.apdulen")

-- Types that Wireshark 4.0 leaves as raw bytes. For the others, its own Info column stays.
local IS_RAW_TYPE = {}
for _, id in ipairs({17, 18, 19, 20, 38, 39, 40, 104, 106, 107, 113, 120, 121, 122, 123, 124, 125, 126, 127}) do IS_RAW_TYPE[id] = true end

local state, rows_by_packet

function protocol.init()
  state, rows_by_packet = {line = {overdue = {}}, open = {}, carried = "", connections = {}, rows = 0}, {}
end

local function stamper(pinfo)
  local time = packet_time()
  time = time and time.value
  return function(row)
    state.rows = state.rows + 1
    row.packet, row.number, row.time = pinfo.number, state.rows, time and {time.secs, time.nsecs}
    return row
  end
end

-- The frames that Wireshark found in a TCP or UDP packet, each with the buffer that it put together.
local function network_places()
  local places = {}
  local function add(found, framing, at, length_at, size, header)
    local tvb = found.source
    if at >= 0 and at + length_at + size <= tvb:len() then
      local length = math.min(tvb(at + length_at, size):uint() + header, tvb:len() - at)
      places[#places + 1] = {framing = framing, tvb = tvb, at = at, size = length}
    end
  end
  for _, found in ipairs({mbap_starts()}) do add(found, "mbap", found.offset, 4, 2, 6) end
  for _, found in ipairs({apci_lengths()}) do add(found, "apci", found.offset - 1, 1, 1, 2) end
  return places
end

local function network_row(place, pinfo, stamp)
  local frame, row = place.tvb:raw(place.at, place.size), stamp({framing = place.framing, notes = {}})
  if place.framing == "apci" then
    row.kind = kind_of_apdu(frame)
    return row
  end
  local from, to = tostring(pinfo.src) .. " " .. pinfo.src_port, tostring(pinfo.dst) .. " " .. pinfo.dst_port
  -- A server's port is the lower one, unless one of them is Modbus's own.
  local is_request = pinfo.dst_port == 502 or pinfo.src_port ~= 502 and pinfo.dst_port < pinfo.src_port
  local connection = is_request and from .. ">" .. to or to .. ">" .. from
  state.connections[connection] = state.connections[connection] or {}
  row.kind = kind_of(is_request, byte(frame, 8))
  pair_by_transaction(state.connections[connection], row, frame)
  return row
end

local function walk_row(walk, row)
  if row.framing == "apci" then return walk_apdu(walk, add_iec104_point) end
  if row.framing == "mbap" then
    walk:number("transaction", 2)
    walk:note_if(walk:number("protocol_id", 2) ~= 0, "out_of_range")
    walk:note_if(walk:number("length", 2) ~= #walk.bytes - 6, "wrong_length")
  else
    walk.limit = math.max(#walk.bytes - (row.framing == "rtu" and 2 or 1), math.min(#walk.bytes, 2))
    walk.checksum_at = walk.limit
  end
  walk_modbus(walk, row)
  if shared.maps > 0 and row.kind == "response" and not row.notes.bad_checksum and not row.notes.crc_swapped then
    add_modbus_points(walk, row)
  end
end

local function add_verdict(walk, row, failure)
  local tree, notes, codes = walk.tree, walk.notes, {}
  for code in pairs(row.notes) do notes[code] = true end
  if walk.checksum_at then
    walk:add_bytes("checksum", walk.checksum_at, #walk.bytes - walk.checksum_at)
    walk:add("checksum_ok", not (notes.bad_checksum or notes.crc_swapped))
    if not walk.seen.checksum_ok then tree:add_proto_expert_info(PROBLEMS.checksum) end
  end
  if row.request then walk:add("request_frame", row.request.packet) end
  if row.latency then walk:add("latency_ns", Int64.new(row.latency), nil, nil, format("%.3f ms", row.latency / 1e6)) end
  -- One pass cannot know what is still to come, so only the window, which always makes two, has this link.
  if row.own and row.own.answer and gui_enabled() then walk:add("response_frame", row.own.answer) end
  if row.unanswered then tree:add_proto_expert_info(PROBLEMS.unanswered, format("The request in frame %d got no answer", row.unanswered)) end
  if row.kind == "exception" then tree:add_proto_expert_info(PROBLEMS.exception, "Exception: " .. (walk.seen.exception_name or "cut short")) end
  if failure then
    notes.malformed = true
    walk:add("error", failure)
    tree:add_proto_expert_info(PROBLEMS.malformed, failure)
  end
  for _, note in ipairs(next(notes) and NOTES or {}) do
    if notes[note[1]] then codes[#codes + 1] = walk:add("notes", note[1], nil, nil, note[2]) and note[1] end
  end
  return #codes > 0 and " [" .. concat(codes, ", ") .. "]" or ""
end

-- Adds a row's tree. Returns its summary, and whether Wireshark's own says less.
local function add_row(row, tvb, at, size, root)
  local tree, bytes = root:add(protocol, tvb(at, size)), tvb:raw(at, size)
  tree:add(FIELDS.raw, tvb(at, size)):set_hidden()
  tree:add(FIELDS.number, row.number):set_hidden()
  tree:add(FIELDS.packet, row.packet):set_hidden()
  local body = row.framing == "ascii" and ascii_body(bytes)
  local walk = body and new_walk(body, ByteArray.new(hex(body)):tvb("ASCII frame"), 0, tree) or new_walk(bytes, tvb, at, tree)
  local is_noise = row.kind == "noise" or row.framing == "ascii" and not body
  walk:add("protocol", is_noise and "noise" or row.framing == "apci" and "iec104" or "modbus")
  if is_noise then
    tree:add_proto_expert_info(PROBLEMS.noise)
    return "Noise: " .. hex(bytes:sub(1, 16), " ") .. (#bytes > 16 and format(" ... (%d bytes)", #bytes) or ""), true
  end
  walk:add("framing", row.framing)
  walk:add("kind", row.kind)
  local ok, failure = pcall(walk_row, walk, row)
  if not ok and type(failure) ~= "table" then error(failure, 0) end
  local notes, seen = add_verdict(walk, row, not ok and failure.text), walk.seen
  local summary = (row.framing == "apci" and iec104_summary or modbus_summary)(seen, row.kind)
  if walk.points then summary = summary:gsub("^([^:]*:[^:]*):.*", "%1") .. ": " .. some_of(walk.points, 6, ", ") end
  tree:set_text("bustap, " .. summary)
  local is_extended = seen["function"] and seen["function"] >= 100 and seen["function"] <= 104
  return summary .. notes, walk.points or is_extended or IS_RAW_TYPE[seen.type_id or 0]
end

function protocol.dissector(tvb, pinfo, root)
  local link = link_type()
  link = link and link.value
  local rows, is_serial = rows_by_packet[pinfo.number], link == EXPORTED_PDU or link == FIRST_USER_LINK
  local places = not is_serial and network_places()
  if not rows and (is_serial and tvb:len() > 0 or places and #places > 0) then
    local stamp = stamper(pinfo)
    rows = link == FIRST_USER_LINK and raw_line_rows(tvb:raw(), state, stamp) or {is_serial and exported_row(tvb:raw(), state, stamp) or nil}
    for index, place in ipairs(places or {}) do rows[index] = network_row(place, pinfo, stamp) end
    rows_by_packet[pinfo.number] = rows
  end
  local summaries, says_more = {}, is_serial
  for index, row in ipairs(rows or {}) do
    local place = places and places[index] or row.bytes and {tvb = ByteArray.new(hex(row.bytes)):tvb("Joined frame"), at = 0, size = row.size}
    if place or is_serial then
      local summary, is_better = add_row(row, place and place.tvb or tvb, (place or row).at, (place or row).size, root)
      summaries[#summaries + 1], says_more = summary, says_more or is_better
    end
  end
  if #summaries == 0 or not says_more then return end
  pinfo.cols.info:clear_fence()
  pinfo.cols.info:set(concat(summaries, " | "))
  if is_serial then
    local names = {rtu = "Modbus RTU", ascii = "Modbus ASCII", mbap = "Modbus/TCP", apci = "IEC 104"}
    pinfo.cols.protocol:set(names[rows[#rows].framing] or "Noise")
  end
end

register_postdissector(protocol)
