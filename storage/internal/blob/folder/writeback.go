package folder

import "os"

// stride is how much of an upload goes to the disk at a time.
const stride = 1 << 20

// steadyFile writes an upload out as it comes. Left for the sync at its end, all of it would queue
// at the disk at once, ahead of other tenants' commits.
type steadyFile struct {
	*os.File
	written, handed int64
}

func (f *steadyFile) Write(p []byte) (int, error) {
	n, err := f.File.Write(p)
	if f.written += int64(n); err == nil && f.written-f.handed >= stride {
		err = writeBack(f.File, f.handed, f.written-f.handed)
		f.handed = f.written
	}
	return n, err
}
