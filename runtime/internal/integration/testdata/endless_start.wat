(module
  (memory (export "memory") 1)
  (func $spin (loop (br 0)))
  (start $spin)
  (func (export "tenon_handle") (param i32) (result i32) (i32.const 0)))
