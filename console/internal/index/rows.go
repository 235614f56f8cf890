package index

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

const (
	rowBytes    = 40
	bufferBytes = 4096 * rowBytes
)

// row is one denial.
type row struct {
	time         int64 // in Unix milliseconds
	group        GroupID
	seq          uint64
	reference    [8]byte
	chain, facet uint32 // positions in the state
}

var order = binary.LittleEndian

// rowFile is only ever appended to, so the rows that it has counted can be read without a lock.
type rowFile struct {
	file    *os.File
	count   int64 // of the rows in the file
	pending []byte
}

func openRows(path string) (*rowFile, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &rowFile{file: file, count: info.Size() / rowBytes}, nil
}

func (f *rowFile) truncate(count int64) error {
	f.count = count
	return f.file.Truncate(count * rowBytes)
}

// add has not taken the row if it fails.
func (f *rowFile) add(r row) error {
	if len(f.pending) >= bufferBytes {
		if err := f.flush(); err != nil {
			return err
		}
	}
	b := order.AppendUint64(order.AppendUint64(order.AppendUint64(f.pending, uint64(r.time)), uint64(r.group)), r.seq)
	f.pending = order.AppendUint32(order.AppendUint32(append(b, r.reference[:]...), r.chain), r.facet)
	return nil
}

func (f *rowFile) flush() error {
	if _, err := f.file.WriteAt(f.pending, f.count*rowBytes); err != nil {
		return fmt.Errorf("writing the console's index: %w", err)
	}
	f.count, f.pending = f.count+int64(len(f.pending)/rowBytes), f.pending[:0]
	return nil
}

// share is the groups whose id, under a mask, has a value. The zero share is all of them.
type share struct{ mask, value GroupID }

// scan visits the rows of a share until visit returns false.
func (f rowFile) scan(ctx context.Context, s share, visit func(*row) bool) error {
	buffer := make([]byte, bufferBytes)
	for at, end := int64(0), f.count*rowBytes; at < end && ctx.Err() == nil; at += bufferBytes {
		block := buffer[:min(bufferBytes, end-at)]
		if _, err := f.file.ReadAt(block, at); err != nil {
			return fmt.Errorf("reading the console's index: %w", err)
		}
		if !s.visit(block, visit) {
			return nil
		}
	}
	s.visit(f.pending, visit)
	return ctx.Err()
}

func (s share) visit(b []byte, visit func(*row) bool) bool {
	var r row
	for ; len(b) >= rowBytes; b = b[rowBytes:] {
		if r.group = GroupID(order.Uint64(b[8:])); r.group&s.mask != s.value {
			continue
		}
		r.time, r.seq = int64(order.Uint64(b)), order.Uint64(b[16:])
		r.reference, r.chain, r.facet = [8]byte(b[24:]), order.Uint32(b[32:]), order.Uint32(b[36:])
		if !visit(&r) {
			return false
		}
	}
	return true
}
