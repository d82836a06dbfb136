package folder

import (
	"errors"
	"io/fs"
	"net/url"
	"path"
	"strings"

	"github.com/tenon-gateway/tenon/internal/id"
)

// A key is cut into pieces: folders, then a file. Where a piece ends depends only on the bytes
// before the cut, so no folder's piece is a proper prefix of a sibling's, and walking each folder in
// the order of its pieces visits the keys in byte order.
const (
	maxPiece  = 80 // three times this, and a mark, fit a file name of 255 bytes
	slashCuts = 8  // slashes end only this many pieces, which bounds the depth

	// The marks keep "a" apart from "a/b", and "." and ".." out of paths.
	summedMark = "s_"
	plainMark  = "f_" // a file of format 1, which is the object's bytes alone. None is written any more
	folderMark = "d_"
)

func tenantPath(tenant id.Tenant) string { return objectsDir + "/" + tenant.String() }

// objectPath returns where a key's summed file is, relative to the store's root.
func objectPath(tenant id.Tenant, key string) string {
	name := []byte(tenantPath(tenant))
	for depth := 0; ; depth++ {
		n := min(len(key), maxPiece)
		if i := strings.IndexByte(key[:n], '/'); i >= 0 && depth < slashCuts {
			n = i + 1
		}
		if n == len(key) {
			return string(appendEscaped(append(name, "/"+summedMark...), key))
		}
		name = appendEscaped(append(name, "/"+folderMark...), key[:n])
		key = key[n:]
	}
}

func isSummed(name string) bool { return strings.HasPrefix(path.Base(name), summedMark) }

// plainName returns the name of the plain file of the same object as a summed one.
func plainName(summed string) string {
	dir, file := path.Split(summed)
	return dir + plainMark + file[len(summedMark):]
}

// find looks up an object's file, given its summed name. Where a crash has left both files, the
// summed one is the newer. The third look is for an object that was replaced between the first two.
func find[T any](look func(name string) (T, error), summed string) (found T, name string, err error) {
	for _, name = range []string{summed, plainName(summed), summed} {
		if found, err = look(name); !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	return found, name, err
}

// appendEscaped writes only lower-case ASCII, which no file system folds or normalizes.
func appendEscaped(dst []byte, piece string) []byte {
	const hex = "0123456789abcdef"
	for _, c := range []byte(piece) {
		if 'a' <= c && c <= 'z' || '0' <= c && c <= '9' || c == '.' || c == '-' || c == '_' {
			dst = append(dst, c)
		} else {
			dst = append(dst, '%', hex[c>>4], hex[c&15])
		}
	}
	return dst
}

// entry is a name in a folder, decoded. An object's entry has its summed name, whichever file it has.
type entry struct {
	name, piece string
	isFolder    bool
}

// parseEntry reports false for a name that this package did not write.
func parseEntry(name string) (entry, bool) {
	if escaped, isPlain := strings.CutPrefix(name, plainMark); isPlain {
		name = summedMark + escaped
	}
	escaped, isFolder := strings.CutPrefix(name, folderMark)
	if !isFolder {
		var isFile bool
		if escaped, isFile = strings.CutPrefix(name, summedMark); !isFile {
			return entry{}, false
		}
	}
	piece, err := url.PathUnescape(escaped)
	return entry{name, piece, isFolder}, err == nil && piece != ""
}

// compare orders entries as their keys: a folder holds only keys longer than the file of its piece.
func (e entry) compare(other entry) int {
	switch c := strings.Compare(e.piece, other.piece); {
	case c != 0 || e.isFolder == other.isFolder:
		return c
	case e.isFolder:
		return 1
	}
	return -1
}
