;; Returns its input, of up to 8 MiB.
(module
  (import "tenon" "input" (func $input (param i32 i32) (result i32)))
  (import "tenon" "output" (func $output (param i32 i32)))
  (memory (export "memory") 128)
  (func (export "tenon_handle") (param i32) (result i32)
    (call $output (i32.const 0) (call $input (i32.const 0) (i32.const 0x800000)))
    (i32.const 0)))
