package audit

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/internal/text"
	"github.com/tenon-gateway/tenon/storage"
)

var sampleRecord = []byte("0123456789abcdef" + Gateway + "\x1ftool_called\x1f{\"prev\":\"\x01\",\"seq\":\x02}")

func sampleSegment(t testing.TB) storage.Record {
	segment, _, err := NewSealer()(tenantA, nil, [][]byte{sampleRecord, sampleRecord, sampleRecord})
	must(t, err)
	return segment
}

func TestDamagedSegmentsAreRefused(t *testing.T) {
	good := sampleSegment(t)
	if rows, first, err := readSegment(tenantA, good); err != nil || len(rows) != 3 || first != 1 {
		t.Fatalf("a sound segment gave %d rows from %d, %v", len(rows), first, err)
	}
	damaged := []storage.Record{
		{Key: good.Key, Value: []byte{0}},
		{Key: good.Key, Value: append([]byte{2}, good.Value[1+32:]...)},
	}
	for _, key := range []string{"", "3", "x", segmentKey(2), segmentKey(-3)} {
		damaged = append(damaged, storage.Record{Key: key, Value: good.Value})
	}
	for n := range good.Value {
		damaged = append(damaged, storage.Record{Key: good.Key, Value: good.Value[:n]})
	}
	for _, segment := range damaged {
		if _, _, err := readSegment(tenantA, segment); !errors.Is(err, errDamaged) {
			t.Errorf("%q with %d bytes gave %v", segment.Key, len(segment.Value), err)
		}
	}
}

func TestDamagedHeadDoesNotRestartTheChain(t *testing.T) {
	if _, _, err := NewSealer()(tenantA, []byte("short"), [][]byte{sampleRecord}); err == nil {
		t.Error("a segment was sealed on a damaged head")
	}
}

func FuzzReadSegment(f *testing.F) {
	good := sampleSegment(f)
	f.Add(good.Key, good.Value)
	f.Add(good.Key, []byte("\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"))
	f.Fuzz(func(t *testing.T, key string, value []byte) {
		rows, first, err := readSegment(tenantA, storage.Record{Key: key, Value: value})
		if err != nil {
			if !errors.Is(err, errDamaged) {
				t.Fatalf("unexpected error: %v", err)
			}
		} else if len(rows) == 0 || first < 1 || segmentKey(first+int64(len(rows))-1) != key {
			t.Fatalf("segment %q gave %d rows from %d", key, len(rows), first)
		}
	})
}

// FuzzSealedText checks that whatever text a row holds, it is read back, in a chain that verifies.
func FuzzSealedText(f *testing.F) {
	f.Add("plain")
	f.Add("\x01\x02\x1f\",\"seq\":9,\u2028\xff")
	seal := NewSealer()
	f.Fuzz(func(t *testing.T, s string) {
		record := text.AppendJSONString([]byte("0123456789abcdef"+strings.Map(printable, s)+"\x1ftool_called\x1f{\"node\":"), s)
		record = append(record, ",\"prev\":\"\x01\",\"seq\":\x02}"...)
		segment, stored, err := seal(tenantA, nil, [][]byte{record, record})
		must(t, err)
		rows, _, err := readSegment(tenantA, segment)
		must(t, err)
		v := chain.NewVerifier(tenantA)
		for _, row := range rows {
			must(t, v.Add(row))
			var payload struct{ Node string }
			must(t, json.Unmarshal([]byte(row.PayloadJSON), &payload))
			if utf8.ValidString(s) && payload.Node != s {
				t.Fatalf("%q came back as %q", s, payload.Node)
			}
		}
		if h, _ := parseHead(stored); v.Len() != 2 || v.Head() != hex.EncodeToString(h.hash[:]) {
			t.Fatalf("%d rows end at %s, and the head at %x", v.Len(), v.Head(), h.hash)
		}
	})
}
