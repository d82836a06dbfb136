;; Recurses as deep as a guest is sure to be able to, and has the largest tables.
(module
  (memory (export "memory") 1)
  (table 131072 funcref) (table 131072 funcref) (table 131072 funcref) (table 131072 funcref)
  (func $down (param $n i32) (result i32)
    (if (result i32) (local.get $n)
      (then (i32.add (call $down (i32.sub (local.get $n) (i32.const 1))) (local.get $n)))
      (else (i32.const 0))))
  (func (export "tenon_handle") (param i32) (result i32)
    (drop (call $down (i32.const 50000)))
    (i32.const 0)))
