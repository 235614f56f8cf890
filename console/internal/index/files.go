package index

import (
	"context"
	"errors"
	"slices"

	"github.com/pgepal/pgepal/internal/journalfile"
)

// files is the source in state_dir.
type files struct {
	index   *Index
	cursors map[journalfile.Series]*journalfile.Cursor
}

func (f *files) pass(ctx context.Context) error {
	if err := f.index.load(); err != nil {
		return err
	}
	segments, err := f.noteFloors()
	if err != nil {
		return err
	}
	// The newest segments come first, so that a page is of use while a long journal is read for the first time.
	var backlog []segment
	for _, all := range segments {
		series := journalfile.SeriesOf(all[0].path)
		if f.cursors[series] == nil {
			f.cursors[series] = journalfile.NewCursor(series, all[len(all)-1].path)
			backlog = append(backlog, all[:len(all)-1]...)
		}
	}
	for _, cursor := range f.cursors {
		err = errors.Join(err, f.read(ctx, cursor, ""))
	}
	for _, s := range slices.Backward(backlog) {
		if len(f.index.unread(s.journal, s.first, s.last)) > 0 {
			err = errors.Join(err, f.read(ctx, journalfile.NewCursor(journalfile.SeriesOf(s.path), s.path), s.path))
		}
	}
	if err != nil {
		clear(f.cursors) // the next pass looks at every segment again, and skips what has been read
	}
	return err
}

func (f *files) noteFloors() (map[string][]segment, error) {
	segments, err := f.index.segments.list()
	if err != nil {
		return nil, err
	}
	x := f.index
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, c := range x.state.Chains {
		c.InFiles = 0
	}
	for journal, all := range segments {
		c, _ := x.state.chainOf(journal)
		c.InFiles = all[0].first
	}
	return segments, nil
}

// read takes what a cursor has, or only what it has of one segment.
func (f *files) read(ctx context.Context, cursor *journalfile.Cursor, only string) error {
	defer cursor.Close()
	unread := cursor.Begin()
	for ctx.Err() == nil {
		line, err := cursor.Next()
		switch {
		case err != nil:
			unread = errors.Join(unread, err)
		case line == nil || only != "" && line.Path != only:
			return unread
		default:
			if err := f.index.add(line); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

func (x *Index) unread(journal string, first, last uint64) []span {
	x.mu.Lock()
	defer x.mu.Unlock()
	c, _ := x.state.chainOf(journal)
	return c.Read.gaps(first, last)
}
