;; Compiles, but cannot be instantiated: its data lies outside its memory.
(module
  (memory (export "memory") 1)
  (data (i32.const 0x10000) "x")
  (func (export "tenon_handle") (param i32) (result i32) (i32.const 0)))
