-- Arguments: work, path, number of objects, seed, and for create the body with @PID@ in it.
local threads = {}

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  work, path, objects, template = args[1], args[2], tonumber(args[3]), args[5]
  math.randomseed(tonumber(args[4]))
  good, bad, sent = 0, 0, 0
end

function request()
  if work == "create" then
    sent = sent + 1
    local pid = string.format("%08x-%08x-%d", math.random(2 ^ 30), math.random(2 ^ 30), sent)
    return wrk.format("POST", path, nil, (template:gsub("@PID@", pid)))
  end
  return wrk.format("GET", string.format("%s/load-%07d", path, math.random(objects) - 1))
end

local checks = {
  empty = function(body) return body == "" end,
  meta = function(body) return body:find("<identifier>load-", 1, true) end,
  get = function(body) return #body == 1024 and body:sub(1, 5) == "load-" end,
  create = function(body) return body:find(">%x+%-%x+%-%d+</") end,
}

function response(status, headers, body)
  if status == 200 and checks[work](body) then good = good + 1 else bad = bad + 1 end
end

function done(summary)
  local errors = summary.errors
  local failed = threads[1]:get("bad") + errors.connect + errors.read + errors.write + errors.timeout
  print(string.format("RESULT %d %d %d", threads[1]:get("good"), failed, summary.duration))
end
