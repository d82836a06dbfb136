// What the two MCP-style fixtures share.
import { Host, Memory, Var } from "@extism/as-pdk";

export function say(text: string): i32 {
  Host.outputMemory(Memory.allocateString(text));
  return 0;
}

export const tools = `{"tools":[
  {"name":"mirror","description":"Gives its request.","inputSchema":{"type":"object","required":["word"]}},
  {"name":"refuse","description":"Fails.","inputSchema":{"type":"object"},"outputSchema":null},
  {"name":"not.a.name","inputSchema":{"type":"object"}}]}`;

export function serve(): i32 {
  const request = Host.inputString();
  Var.set("last", Host.input());
  if (request.includes('"name":"refuse"')) return say('{"isError":true,"content":[{"type":"text","text":"not today"}]}');
  if (request.includes('"name":"garble"')) return say('{"text":"no content"}');
  return say(`{"content":[{"type":"text","text":"seen"}],"structuredContent":${request}}`);
}
