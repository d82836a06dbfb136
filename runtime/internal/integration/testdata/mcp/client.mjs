// Drives a gateway with the TypeScript SDK, which checks each result against the listed schema.
import assert from "node:assert/strict";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

const client = new Client({ name: "test", version: "1" });
client.onerror = (error) => assert.fail(error);
const requestInit = { headers: { Authorization: `Bearer ${process.env.TENON_TOKEN}` } };
await client.connect(new StreamableHTTPClientTransport(new URL(process.argv[2]), { requestInit }));

const { tools } = await client.listTools();
assert.equal(tools.at(-1).name, "tenon_list_nodes");

const call = (name, args) => client.callTool({ name, arguments: args });
const structured = async (name, args) => (await call(name, args)).structuredContent;
assert.deepEqual(await structured("strict", { n: 1, _node: "a" }), { n: 1 });
assert.deepEqual(await structured("tree", { input: [1, [2, [3]]] }), { result: [1, [2, [3]]] });
assert.deepEqual(await structured("nullable", { a: 1 }), { result: { a: 1 } });
assert.deepEqual(await structured("tenon_list_nodes", {}), { nodes: [] });
assert.equal((await call("strict", { n: "x" })).isError, true);
const { content } = await call("test_multiple_content_types", {});
assert.deepEqual(content.map((block) => block.type), ["text", "image", "resource"]);
const empty = { type: "resource", resource: { uri: "test://empty", text: "" } };
assert.equal((await call("blocks", { tenon_content: [empty] })).content[0].resource.uri, "test://empty");
await assert.rejects(call("missing", {}), { code: -32602 });
await client.close();
