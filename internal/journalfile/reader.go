package journalfile

import (
	"iter"
	"slices"
)

// Reader merges the chains of a state_dir by time.
type Reader struct {
	StateDir string
	// Follow says that there will be another pass, which takes an unfinished line once it is whole.
	Follow bool

	cursors []*Cursor
}

// Pass yields what has been written since the last pass, oldest first. It goes on after an error.
func (r *Reader) Pass() iter.Seq2[*Line, error] {
	return func(yield func(*Line, error) bool) {
		if err := r.begin(); err != nil {
			yield(nil, err)
			return
		}
		heads, ended := make([]*Line, len(r.cursors)), make([]bool, len(r.cursors))
		defer func() {
			for _, c := range r.cursors {
				c.Close()
			}
		}()
		for {
			oldest := -1
			for i, c := range r.cursors {
				for heads[i] == nil && !ended[i] {
					var err error
					if heads[i], err = c.Next(); err != nil && !yield(nil, err) {
						return
					}
					if ended[i] = heads[i] == nil && err == nil; ended[i] && !r.Follow {
						if last := c.Unfinished(); last != nil && last.Err == nil {
							heads[i] = last
						}
					}
				}
				if heads[i] != nil && (oldest < 0 || heads[i].Time.Before(heads[oldest].Time)) {
					oldest = i
				}
			}
			if oldest < 0 || !yield(heads[oldest], nil) {
				return
			}
			heads[oldest] = nil
		}
	}
}

func (r *Reader) begin() error {
	all, err := AllSeries(r.StateDir)
	if err != nil {
		return err
	}
	for _, series := range all {
		if !slices.ContainsFunc(r.cursors, func(c *Cursor) bool { return c.series == series }) {
			r.cursors = append(r.cursors, NewCursor(series, ""))
		}
	}
	for _, c := range r.cursors {
		if err := c.Begin(); err != nil {
			return err
		}
	}
	return nil
}
