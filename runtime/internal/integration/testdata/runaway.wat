;; Does not stop by itself. The first letter of the node's name picks how.
(module
  (import "tenon" "context" (func $context (param i32 i32 i32) (result i32)))
  (import "tenon" "object_put" (func $object_put (param i32 i32 i32 i32) (result i32)))
  (type $way (func))
  (memory (export "memory") 64)
  (table $ways 6 funcref)
  (table $growing 0 funcref)
  (elem (i32.const 0) $loop $fork $fill $recurse $grow_memory $grow_table)

  (func $loop (loop (br 0)))
  (func $branch (param $levels i32)
    (br_if 0 (i32.eqz (local.get $levels)))
    (call $branch (local.tee $levels (i32.sub (local.get $levels) (i32.const 1))))
    (call $branch (local.get $levels)))
  (func $fork (call $branch (i32.const 62)))
  (func $fill (loop (memory.fill (i32.const 0) (i32.const 1) (i32.const 0x400000)) (br 0)))
  (func $recurse (call $recurse))
  ;; These two trap once they are refused.
  (func $grow_memory (loop (br_if 0 (i32.ge_s (memory.grow (i32.const 16)) (i32.const 0)))) (unreachable))
  (func $grow_table
    (loop (br_if 0 (i32.ge_s (table.grow $growing (ref.null func) (i32.const 1024)) (i32.const 0))))
    (unreachable))

  ;; An object named for the node shows that the event has started.
  (func (export "tenon_handle") (param i32) (result i32)
    (drop (call $object_put
      (i32.const 0) (call $context (i32.const 2) (i32.const 0) (i32.const 128)) (i32.const 0) (i32.const 0)))
    (call_indirect $ways (type $way) (i32.sub (i32.load8_u (i32.const 0)) (i32.const 97)))
    (i32.const 0)))
