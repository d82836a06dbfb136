// An MCP-style plugin with list_tools and call_tool.
import { Host } from "@extism/as-pdk";
import { say, serve, tools } from "./mcp";

export function list_tools(): i32 {
  return Host.inputString().includes('"context"') ? say(tools) : 1;
}

export function call_tool(): i32 {
  return serve();
}
