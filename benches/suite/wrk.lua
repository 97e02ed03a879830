-- Posts the forms that are given after `--`, if any, and ends with one line of JSON for wrk.rs. The argument
-- is a file with one form on each line, and they are sent in turn.

function init(args)
  if not args[1] then
    return
  end
  wrk.method = "POST"
  wrk.headers["Content-Type"] = wrk.headers["Content-Type"] or "application/x-www-form-urlencoded"
  local requests, sent = {}, 0
  for form in io.lines(args[1]) do
    wrk.body = form
    requests[#requests + 1] = wrk.format()
  end
  -- Without this function, wrk sends the same bytes each time and calls no Lua.
  if #requests > 1 then
    request = function()
      sent = sent + 1
      return requests[sent % #requests + 1]
    end
  end
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format('{"per_second": %f, "refused_per_second": %f, "p99_ms": %f, "failures": %d}',
    (summary.requests - errors.status) / summary.duration * 1e6,
    errors.status / summary.duration * 1e6,
    latency:percentile(99) / 1e3,
    errors.connect + errors.read + errors.write + errors.status + errors.timeout))
end
