;; Needs a function that only its own application provides.
(module
  (import "extism:host/env" "input_length" (func (result i64)))
  (import "extism:host/user" "kv_read" (func (param i64) (result i64)))
  (func (export "run")))
