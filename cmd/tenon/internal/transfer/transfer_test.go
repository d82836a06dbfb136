package transfer_test

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/transfer"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func TestOnlyALongTransferGetsABar(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var terminal strings.Builder
		meter := transfer.NewMeter(strings.NewReader("0123456789"), &terminal, "Uploading", 10)
		if _, err := meter.Read(make([]byte, 2)); err != nil || terminal.Len() > 0 {
			t.Fatalf("at the start it drew %q, %v", &terminal, err)
		}
		time.Sleep(time.Second)
		if _, err := meter.Read(make([]byte, 3)); err != nil || !strings.Contains(terminal.String(), "50%") {
			t.Fatalf("halfway it drew %q, %v", &terminal, err)
		}
		if n := meter.Stop(); n != 5 {
			t.Errorf("counted %d bytes", n)
		}
	})
}

// holdsOnly wants a private file that is alone in its folder.
func holdsOnly(t *testing.T, path, want string) {
	t.Helper()
	got, _ := os.ReadFile(path)
	entries, _ := os.ReadDir(filepath.Dir(path))
	if info, err := os.Stat(path); err != nil || string(got) != want || len(entries) != 1 || info.Mode().Perm() != 0o600 {
		t.Fatalf("want only %q, and have %q in %v: %v, %v", want, got, entries, info, err)
	}
}

func TestSaveIsWholeOrNotAtAll(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte("old"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := transfer.Save(path, io.MultiReader(strings.NewReader("ne"), iotest.ErrReader(io.ErrUnexpectedEOF))); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Fatalf("a download that was cut short gave %v", err)
	}
	holdsOnly(t, path, "old")
	if err := transfer.Save(path, strings.NewReader("new")); err != nil {
		t.Fatal(err)
	}
	holdsOnly(t, path, "new")
}

func TestAnArchiveIsPrivateAndWholeOrNotAtAll(t *testing.T) {
	dir := t.TempDir()
	path, link := filepath.Join(dir, "file"), filepath.Join(dir, "link")
	write := func(content string, result error) func(io.Writer) error {
		return func(w io.Writer) error {
			_, err := io.WriteString(w, content)
			return errors.Join(err, result)
		}
	}
	if size, err := transfer.SaveArchive(path, write("whole", nil)); size != 5 || err != nil {
		t.Fatalf("wrote %d bytes, %v", size, err)
	}
	if _, err := transfer.SaveArchive(path, write("ha", io.ErrUnexpectedEOF)); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("an archive that was cut short gave %v", err)
	}
	holdsOnly(t, path, "whole")

	if err := os.Symlink(path, link); err != nil {
		t.Fatal(err)
	}
	if _, err := transfer.SaveArchive(link, write("other", nil)); err == nil || !strings.Contains(err.Error(), "not a regular file") {
		t.Errorf("writing to a link gave %v", err)
	}
}

func TestUploadTriesAgainOnlyWithANewToken(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte("body"), 0o600); err != nil {
		t.Fatal(err)
	}
	for logsIn, want := range map[bool]string{false: "body", true: "bodybody"} {
		var sent strings.Builder
		err := transfer.Upload(path, logsIn, func(body io.Reader, size int64) error {
			_, err := io.CopyN(&sent, body, size)
			return errors.Join(err, &client.Error{Code: string(fault.Unauthenticated)})
		})
		if err == nil || sent.String() != want {
			t.Errorf("with logsIn %t it sent %q, %v", logsIn, &sent, err)
		}
	}
}
