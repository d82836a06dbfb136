package keys_test

import (
	"errors"
	"io/fs"
	"os"
	"testing"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/keys"
	"github.com/tenon-gateway/tenon/internal/keyfile"
)

func TestGenerateWritesBothFilesOrNeither(t *testing.T) {
	t.Chdir(t.TempDir())
	kid, err := keys.Generate("first.key", "key.pub")
	if err != nil {
		t.Fatal(err)
	}
	if _, err := keys.Generate("second.key", "key.pub"); !errors.Is(err, fs.ErrExist) {
		t.Errorf("with a public file that exists: %v", err)
	}
	if _, err := os.Stat("second.key"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the private file was left: %v", err)
	}
	if public, err := keyfile.ReadPublic("key.pub"); err != nil || public.Kid() != kid {
		t.Errorf("the public file is not the first key's: %v", err)
	}
}
