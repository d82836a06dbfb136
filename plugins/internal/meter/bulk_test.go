package meter

import (
	"bytes"
	"context"
	"math/rand/v2"
	"slices"
	"testing"
)

const bulkPages = 16

// bulkModule exports "f", which passes its three arguments to an instruction.
func bulkModule(data []byte, instruction ...byte) []byte {
	return binaryOf(
		section(secType, vec(1, typeFunc, 3, typeI32, typeI32, typeI32, 0)),
		section(secFunction, vec(1, 0)),
		section(secMemory, vec(1, 0, bulkPages)),
		section(secExport, vec(1, 1, 'f', kindFunc, 0)),
		section(secDataCount, leb(2)),
		section(secCode, vec(1, sized([]byte{0, opLocalGet, 0, opLocalGet, 1, opLocalGet, 2, opMisc}, instruction, []byte{opEnd})...)),
		section(secData, leb(2), []byte{1}, sized(), []byte{1}, sized(data)),
	)
}

func TestBulkInstructionsRunInPiecesAndDoTheSame(t *testing.T) {
	const size = bulkPages << 16
	source := rand.NewChaCha8([32]byte{})
	random, data := rand.New(source), make([]byte, size)
	_, _ = source.Read(data)
	edges := []uint32{0, 1, pieceBytes - 1, pieceBytes, pieceBytes + 1, 3*pieceBytes + 7, size / 2, size - pieceBytes - 1, size, size + 1, 1 << 31, 1<<32 - size/2}
	for name, instruction := range map[string][]byte{"fill": {miscMemoryFill, 0}, "copy": {miscMemoryCopy, 0, 0}, "init": {miscMemoryInit, 1, 0}} {
		h, wasm := compilingHost(t), bulkModule(data, instruction...)
		h.slice = leastSlice
		plain, metered := h.plain(wasm), h.metered(wasm)
		want, _ := plain.Memory().Read(0, size)
		got, _ := metered.Memory().Read(0, size)
		for range 400 {
			copy(want, data[1:])
			copy(got, data[1:])
			args := make([]uint64, 3)
			for i := range args {
				args[i] = uint64(edges[random.IntN(len(edges))])
			}
			h.yields = 0
			_, trap := plain.ExportedFunction("f").Call(context.Background(), slices.Clone(args)...)
			_, err := metered.ExportedFunction("f").Call(context.Background(), slices.Clone(args)...)
			if (err == nil) != (trap == nil) || !bytes.Equal(got, want) {
				t.Fatalf("%s%v: %v, and unmetered %v; the memories are equal: %t", name, args, err, trap, bytes.Equal(got, want))
			}
			if least := int(args[2])/(3*pieceBytes) - 1; err == nil && h.yields < least {
				t.Fatalf("%s%v yielded %d times, want at least %d", name, args, h.yields, least)
			}
		}
	}
}
