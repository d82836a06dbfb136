;; Takes much of something. The first letter of the tool's name picks what; an alarm sets itself again.
(module
  (import "tenon" "context" (func $context (param i32 i32 i32) (result i32)))
  (import "tenon" "alarm_set" (func $alarm_set (param i64) (result i32)))
  (import "tenon" "socket_broadcast" (func $broadcast (param i32 i32 i64 i32 i32 i32) (result i32)))
  (type $way (func))
  (memory (export "memory") 1)
  (table $ways 9 funcref)
  (table $large 0 funcref)
  (elem (i32.const 0) $alarm $broadcasts $compute $deep $empty $fill $grow_table $harm $in_each_page)

  (func $alarm (drop (call $alarm_set (i64.const 1))))
  (func $broadcasts (local $i i32)
    (loop
      (drop (call $broadcast (i32.const 0) (i32.const 0) (i64.const 0) (i32.const 0) (i32.const 16) (i32.const 1)))
      (br_if 0 (i32.lt_u (local.tee $i (i32.add (local.get $i) (i32.const 1))) (i32.const 100)))))
  ;; About 200 µs, which ends within the time that needs no lane.
  (func $compute (local $i i32) (local $x i64)
    (loop
      (local.set $x (i64.add (i64.mul (local.get $x) (i64.const 6364136223846793005)) (i64.const 1)))
      (br_if 0 (i32.lt_u (local.tee $i (i32.add (local.get $i) (i32.const 1))) (i32.const 180000))))
    (i64.store (i32.const 128) (local.get $x)))
  (func $down (param $n i32) (result i32)
    (if (result i32) (local.get $n)
      (then (i32.add (call $down (i32.sub (local.get $n) (i32.const 1))) (local.get $n)))
      (else (i32.const 0))))
  (func $deep (drop (call $down (i32.const 50000))))
  (func $empty)
  (func $have_60_mib (drop (memory.grow (i32.sub (i32.const 960) (memory.size)))))
  (func $fill (call $have_60_mib) (memory.fill (i32.const 0) (i32.const 1) (i32.const 62914560)))
  (func $grow_table (drop (table.grow $large (ref.func $empty) (i32.const 131072))))
  ;; These two trap, so that each call starts with fresh memory.
  (func $harm (call $fill) (unreachable))
  (func $in_each_page (local $at i32)
    (call $have_60_mib)
    (loop
      (i32.store (local.get $at) (i32.const 1))
      (br_if 0 (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 4096))) (i32.const 62914560))))
    (unreachable))

  (func (export "tenon_handle") (param $event i32) (result i32)
    (if (i32.eq (local.get $event) (i32.const 2)) (then (call $alarm)))
    (if (i32.eq (local.get $event) (i32.const 1))
      (then
        (drop (call $context (i32.const 0) (i32.const 0) (i32.const 64)))
        (call_indirect $ways (type $way) (i32.sub (i32.load8_u (i32.const 0)) (i32.const 97)))))
    (i32.const 0)))
