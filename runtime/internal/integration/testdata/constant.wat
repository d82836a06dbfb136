;; Outputs one digit, which tests change in the binary.
(module
  (import "tenon" "output" (func $output (param i32 i32)))
  (memory (export "memory") 1)
  (data (i32.const 0) "0 ")
  (func (export "tenon_handle") (param i32) (result i32)
    (call $output (i32.const 0) (i32.const 1))
    (i32.const 0)))
