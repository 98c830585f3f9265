-- Pairing answers with requests. It runs once, in the first pass, and looks only backwards, so that every pass agrees.

local function new_request(row, body)
  local unit, code = byte(body, 1, 2)
  local request = {packet = row.packet, time = row.time, duration = row.duration or 0, unit = unit or 0, code = code or 0}
  request.is_damaged = row.notes.bad_checksum
  if request.is_damaged or not code then return request end
  if code <= 6 or code == 15 or code == 16 or code >= 22 and code <= 24 then request.address = code > 0 and big_endian(body, 2, 2) or nil end
  if request.address and code ~= 24 then request.count = (code == 5 or code == 6 or code == 22) and 1 or big_endian(body, 4, 2) end
  if shared.maps > 0 and (code == 15 or code == 16) then request.written = body:sub(8) end
  request.is_opaque = FUNCTIONS[code] and FUNCTIONS[code].extended and not fitting_layout(body:sub(2), "request")
  return request
end

local function has_function(request, code)
  return code % 128 == request.code or code == 230 and request.code == 103 or code == 231 and request.code == 104
end

local function is_from_addressee(request, unit)
  return request.unit == unit or unit == 0 and (request.unit == 253 or request.unit == 254) and request.code >= 100
end

local function pair(row, request, unit)
  row.request, row.is_opaque = request, request and request.is_opaque or not request and unit ~= 0
  if not request then return end
  request.answer = request.answer or row.packet
  if row.time and request.time then
    row.latency = math.max((row.time[1] - request.time[1]) * 1e9 + row.time[2] - request.time[2] - request.duration, 0)
  end
end

-- For a line that did not come with its directions.
local function guess_kind(line, body)
  local unit, code, pdu, latest = byte(body, 1), byte(body, 2), body:sub(2), line.latest
  if code >= 128 then return "exception" end
  local as_request, as_response = fitting_layout(pdu, "request"), fitting_layout(pdu, "response")
  local is_awaited = latest and line.is_open and is_from_addressee(latest, unit) and has_function(latest, code)
  if is_awaited and as_request and as_response and latest.count and code <= 4 then
    as_response = #pdu - 2 == (code <= 2 and math.ceil(latest.count / 8) or latest.count * 2) and body ~= line.body
  end
  if is_awaited then return (as_response or not as_request or latest.is_opaque) and "response" or "request" end
  return as_response and (code < 100 and not as_request or code >= 100 and unit == 0) and "response" or "request"
end

local function pair_on_line(line, row, body)
  local unit, code, latest, notes = byte(body, 1) or 0, byte(body, 2) or 0, line.latest, row.notes
  if row.kind == "request" then
    if notes.echo then return end
    if line.is_open and not latest.is_damaged and not line.in_doubt then
      row.unanswered, line.overdue[latest.unit] = latest.packet, latest
    end
    local is_write = code == 5 or code == 6 or code == 15 or code == 16 or code == 21 or code == 22 or code == 23
    line.latest, line.body, line.in_doubt = new_request(row, body), body, false
    line.is_open = not (unit == 0 and is_write and not line.has_unit_0 or body:sub(2, 4) == "\8\0\4")
    row.own = line.latest
    return
  end
  local is_expected = latest and is_from_addressee(latest, unit) and has_function(latest, code)
  local is_close = line.is_open and (notes.bad_checksum or notes.other_unit or latest.is_damaged and (latest.unit == unit or has_function(latest, code)))
  local is_again = notes.duplicate or is_expected and latest.unit >= 253
  if notes.late then return pair(row, line.overdue[unit], unit) end
  pair(row, (is_expected and line.is_open or is_close or is_again) and latest or nil, unit)
  line.is_open = line.is_open and not row.request
  line.has_unit_0 = line.has_unit_0 or row.request and latest.unit == 0
end

local function pair_by_transaction(open, row, frame)
  local transaction, body = big_endian(frame, 0, 2) or 0, frame:sub(7)
  local request = open[transaction]
  if row.kind == "request" then
    row.unanswered, row.own = request and request.packet, new_request(row, body)
    open[transaction] = row.own
  elseif request and has_function(request, byte(body, 2) or 0) then
    open[transaction] = nil
    pair(row, request, byte(body))
  else
    pair(row, nil, byte(body))
  end
end
