// An Extism plugin with one function for each thing that a host does.
import { Config, Host, LogLevel, Memory, Var } from "@extism/as-pdk";
import { alloc, error_set, free, http_request, length, load_u64, store_u64 } from "@extism/as-pdk/lib/env";

// The PDK does not declare these.
@external("extism:host/env", "http_status_code") declare function http_status_code(): i32;
@external("extism:host/env", "http_headers") declare function http_headers(): u64;
@external("extism:host/env", "input_offset") declare function input_offset(): u64;
@external("extism:host/env", "input_set") declare function input_set(offset: u64, length: u64): void;
@external("extism:host/env", "output_length") declare function output_length(): u64;
@external("extism:host/env", "output_offset") declare function output_offset(): u64;
@external("extism:host/env", "length_unsafe") declare function length_unsafe(offset: u64): u64;
@external("extism:host/env", "error_get") declare function error_get(): u64;
@external("extism:host/env", "memory_bytes") declare function memory_bytes(): u64;
@external("extism:host/env", "reset") declare function reset(): void;
@external("extism:host/env", "get_log_level") declare function get_log_level(): i32;
@external("extism:host/env", "log_trace") declare function log_trace(offset: u64): void;

function say(text: string): i32 {
  Host.outputMemory(Memory.allocateString(text));
  return 0;
}

function or(text: string | null, otherwise: string): string {
  return text === null ? otherwise : text;
}

function read(offset: u64): string {
  return new Memory(offset, length(offset)).toString();
}

export function echo(): i32 {
  Host.output(Host.input());
  return 0;
}

// The PDK's outputString sizes its block in characters, and so overruns it unless all are ASCII.
export function greet(): i32 {
  Host.outputString("Hello, " + Host.inputString() + "!");
  return 0;
}

export function nothing(): void {}

export function count(): i32 {
  const next = (I32.parseInt(or(Var.getString("count"), "0")) + 1).toString();
  Var.set("count", Uint8Array.wrap(String.UTF8.encode(next)));
  return say(next);
}

export function peek(): i32 {
  return say(or(Var.getString("count"), "none"));
}

export function forget(): i32 {
  Var.remove("count");
  return 0;
}

export function config(): i32 {
  return say(or(Config.get(Host.inputString()), "none"));
}

export function fail(): i32 {
  error_set(Memory.allocateString("no " + Host.inputString()).offset);
  return 0;
}

export function status(): i32 {
  return 7;
}

export function count_and_fail(): i32 {
  count();
  return fail();
}

export function trap(): i32 {
  return unreachable();
}

export function spin(): i32 {
  const block = alloc(8);
  while (true) store_u64(block, 1);
}

export function log(): i32 {
  Host.log(LogLevel.Warn, Host.inputString());
  if (get_log_level() == 0) log_trace(Memory.allocateString("traced").offset);
  return 0;
}

export function fetch(): i32 {
  const body = read(http_request(Memory.allocateBytes(Host.input()).offset, Memory.allocateString("ping").offset));
  return say(`${http_status_code()} ${read(http_headers()).includes('"content-type":"text/plain')} ${body}`);
}

// Reports what the functions on blocks give, without offsets, which are each host's own.
export function blocks(): i32 {
  const input = read(input_offset());
  reset();
  const a = Memory.allocateString("abcdefghij");
  const b = Memory.allocateString("klm");
  input_set(b.offset, 2);
  Host.outputMemory(a);
  let seen = `${input} ${Host.inputString()} ${alloc(0)} ${length(a.offset)} ${length(a.offset + 1)} ${length_unsafe(b.offset)}`;
  seen += ` ${output_length()} ${output_offset() == a.offset} ${error_get()} ${memory_bytes() > 0}`;
  a.free();
  a.free();
  return say(seen + ` ${length(a.offset)} ${length(b.offset)} ${alloc(10) != alloc(10)}`);
}

// Allocates far more than any limit, little of it at once, and checks that no block spoils another.
export function churn(): i32 {
  const held = new StaticArray<u64>(8);
  for (let i = 0; i < 2000; i++) {
    const slot = i % 8;
    if (held[slot] != 0 && load_u64(held[slot]) != u64(i - 8)) return 1;
    free(held[slot]);
    held[slot] = alloc(8 + ((i * 7919) % 60000));
    store_u64(held[slot], i);
  }
  return 0;
}

// Takes the MiB of kernel memory, and then of its own, that the input gives, as in "3 2".
export function take(): i32 {
  const sizes = Host.inputString().split(" ");
  alloc(u64(I32.parseInt(sizes[0])) << 20);
  return say(memory.grow(I32.parseInt(sizes[1]) * 16) < 0 ? "refused" : "grown");
}

// Gives what lies behind the input, where an earlier call's bytes would be.
export function leftovers(): i32 {
  Host.outputMemory(Memory.allocate(64));
  return 0;
}
