package bucket

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestABucketRefillsUpToItsBurst(t *testing.T) {
	var fullAt time.Duration
	for _, step := range []struct {
		now  time.Duration
		want int
	}{{0, 10}, {99 * time.Millisecond, 0}, {100 * time.Millisecond, 1}, {450 * time.Millisecond, 3}, {time.Hour, 10}} {
		taken := 0
		for range 20 {
			if next, ok := PerSecond(10).take(fullAt, step.now); ok {
				fullAt = next
				taken++
			}
		}
		if taken != step.want {
			t.Errorf("at %s: took %d, want %d", step.now, taken, step.want)
		}
	}
}

func TestRacingTakersShareOneBurst(t *testing.T) {
	var (
		single        Bucket
		keyed         Keyed[int]
		taken, ofKeys atomic.Int64
		takers        sync.WaitGroup
	)
	rate := Rate{time.Hour, 50}
	for i := range 8 {
		takers.Go(func() {
			for range 100 {
				if single.Take(rate) {
					taken.Add(1)
				}
				if keyed.Take(i%2, rate) {
					ofKeys.Add(1)
				}
			}
		})
	}
	takers.Wait()
	if taken.Load() != 50 || ofKeys.Load() != 100 {
		t.Errorf("took %d from one bucket and %d from two, want 50 and 100", taken.Load(), ofKeys.Load())
	}
}

func TestKeyedIsBoundedAndAdmitsNewcomers(t *testing.T) {
	var k Keyed[int]
	rate := Rate{time.Hour, 1}
	for key := range 2 * maxKeys {
		if !k.Take(key, rate) || len(k.fullAt) > maxKeys {
			t.Fatalf("key %d was refused, or %d buckets are too many", key, len(k.fullAt))
		}
		if key == maxKeys/2-1 && k.Take(0, rate) {
			t.Fatal("an empty bucket was forgotten while there was room")
		}
	}
	if k.sweep(time.Since(origin) + time.Hour); len(k.fullAt) > 0 {
		t.Errorf("%d full buckets are kept", len(k.fullAt))
	}
}

func TestHashedForgetsNoKey(t *testing.T) {
	var h Hashed[int]
	rate, taken := Rate{Every: time.Hour, Burst: 1}, 0
	for key := range 2 * maxKeys {
		if h.Of(key).Take(rate) {
			taken++
		}
	}
	if taken < maxKeys {
		t.Errorf("only %d keys had a token", taken)
	}
	for key := range 2 * maxKeys {
		if h.Of(key).Has(rate) {
			t.Fatalf("key %d has its token back", key)
		}
	}
}
