// An MCP-style plugin with describe and call.
import { say, serve, tools } from "./mcp";

export function describe(): i32 {
  return say(tools);
}

export function call(): i32 {
  return serve();
}
