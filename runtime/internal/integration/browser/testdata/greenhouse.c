// The plugin that the console's test deploys. The test gives its manifest.
#include "tenon.h"

static int tool_set_target(tenon_json input) {
  int64_t celsius = tenon_as_int(tenon_field(input, "celsius"), 0);
  if (celsius > 35) return tenon_fail("%d degrees would wilt the plants", (int)celsius);
  TENON_TRY(tenon_put_json(TENON_STATE, tenon_s("target"), input));
  TENON_TRY(tenon_alarm_set(tenon_now() + 3600000));
  tenon_log(TENON_INFO, "target is %d; %s", (int)celsius, tenon_as_str(tenon_field(input, "reason"), "").ptr);
  return tenon_reply(input);
}

static int tool_read_target(tenon_json input) {
  tenon_json target;
  TENON_TRY(tenon_get_json(TENON_STATE, tenon_s("target"), &target));
  return tenon_reply(TENON_OBJECT(TENON_MEMBER("target", target)));
}

static int tool_open_vent(tenon_json input) {
  return tenon_reply(TENON_OBJECT(TENON_MEMBER("opened", tenon_node())));
}

static int on_alarm(int64_t at, int retries) { return TENON_OK; }

TENON_PLUGIN(.capabilities = TENON_NAMES("state", "alarms"), .on_alarm = on_alarm,
             .tools = TENON_TOOLS({"set_target", "Set the temperature to hold.", TENON_REVERSIBLE, tool_set_target},
                                  {"read_target", "Return it.", TENON_READ_ONLY, tool_read_target},
                                  {"open_vent", "Open the roof vent.", TENON_PHYSICAL_ACTUATION, tool_open_vent}));
