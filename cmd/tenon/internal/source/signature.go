package source

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"
)

const maxSignatureLine = 1024

// Signature returns the line that holds a wallet's signature, without waiting for the end of stdin.
func Signature(stdin io.Reader) (string, error) {
	line, err := bufio.NewReaderSize(stdin, maxSignatureLine).ReadSlice('\n')
	switch {
	case errors.Is(err, bufio.ErrBufferFull):
		return "", fmt.Errorf("the signature's line is over %d bytes", maxSignatureLine)
	case err != nil && !errors.Is(err, io.EOF):
		return "", fmt.Errorf("read the signature: %w", err)
	case strings.TrimSpace(string(line)) == "":
		return "", errors.New("no signature was given on standard input")
	}
	return string(line), nil
}
