package audit

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"

	"github.com/pgepal/pgepal/internal/journalfile"
)

// anchor is a record that is known, from elsewhere, to have been written. A chain cannot show by itself
// that its end was cut off, or that someone who has the key wrote it anew.
type anchor struct {
	mark
	source   string
	required bool   // whether its chain must be there at all
	metAt    string // where a record with its seq was found
	matched  bool
}

func bySeq(a *anchor, seq uint64) int { return cmp.Compare(a.Seq, seq) }

func (c *checker) addAnchor(a *anchor) {
	i, _ := slices.BinarySearchFunc(c.anchors[a.Journal], a.Seq, bySeq)
	c.anchors[a.Journal] = slices.Insert(c.anchors[a.Journal], i, a)
}

func (c *checker) meetAnchors(line *journalfile.Line) {
	anchors := c.anchors[line.Journal]
	for i, _ := slices.BinarySearchFunc(anchors, line.Seq, bySeq); i < len(anchors) && anchors[i].Seq == line.Seq; i++ {
		anchors[i].metAt, anchors[i].matched = line.Where(), anchors[i].matched || anchors[i].MAC == line.MAC
	}
}

func (c *checker) judgeAnchors() {
	for _, journal := range slices.Sorted(maps.Keys(c.anchors)) {
		anchors, chain := c.anchors[journal], c.chains[journal]
		last := anchors[len(anchors)-1]
		if chain == nil {
			if i := slices.IndexFunc(anchors, func(a *anchor) bool { return a.required }); i >= 0 {
				c.report(Finding{Problem: "removed", Where: anchors[i].source, Journal: journal, Seq: 1,
					Message: fmt.Sprintf("journal %s had at least %d records, and none of them was found", journal, last.Seq)})
			}
			continue
		}
		if i := slices.IndexFunc(anchors, func(a *anchor) bool { return a.metAt != "" && !a.matched }); i >= 0 {
			c.report(Finding{Problem: "replaced", Where: anchors[i].metAt, Journal: journal, Seq: anchors[i].Seq,
				Message: fmt.Sprintf("record %d is not the one in %s: the journal was cut or rewritten at or before it", anchors[i].Seq, anchors[i].source)})
		}
		if end := chain.Last + chain.unsound; last.Seq > end {
			c.report(Finding{Problem: "cut", Where: chain.where, Journal: journal, Seq: end + 1,
				Message: fmt.Sprintf("the tail was cut: %s missing, by %s", describeRecords(end+1, last.Seq), last.source)})
		}
	}
}

// WriteCheckpoint writes a line for each chain in a state_dir, naming its last record. It needs no key.
func WriteCheckpoint(w io.Writer, stateDir string) error {
	all, err := journalfile.AllSeries(stateDir)
	if err != nil {
		return err
	}
	var text []byte
	for _, series := range all {
		last, err := lastOnDisk(series)
		if err != nil {
			return err
		}
		if last.Seq > 0 {
			text = fmt.Appendf(text, `{"journal":%q,"seq":%d,"mac":%q,"time":%q}`+"\n", last.Journal, last.Seq, last.MAC, last.Time.UTC().Format(journalfile.TimeLayout))
		}
	}
	if text == nil {
		return errNoRecords(stateDir)
	}
	_, err = w.Write(text)
	return err
}

func errNoRecords(place string) error {
	return fmt.Errorf("there are no records in %s; if a proxy has run, check that this is its mapping", place)
}

func lastOnDisk(series journalfile.Series) (journalfile.Envelope, error) {
	paths, err := series.Segments()
	for _, path := range slices.Backward(paths) {
		if end, err := journalfile.ReadEnd(path); err != nil {
			return end.Last, err
		} else if end.Last.Seq > 0 {
			return end.Last, journalfile.Sync(path)
		}
	}
	return journalfile.Envelope{}, err
}

// readCheckpoint takes any number of checkpoints, one after the other.
func (c *checker) readCheckpoint(path string) error {
	const cure = "make one with 'pgepal audit checkpoint'"
	file, err := os.Open(path)
	if err != nil {
		return fmt.Errorf("reading the checkpoint: %w", err)
	}
	defer file.Close()
	lines, found := bufio.NewScanner(file), false
	for number := 1; lines.Scan(); number++ {
		text := bytes.TrimSpace(bytes.TrimPrefix(lines.Bytes(), []byte("\ufeff")))
		if len(text) == 0 {
			continue
		}
		a := &anchor{source: fmt.Sprintf("the checkpoint %s:%d", path, number), required: true}
		if json.Unmarshal(text, &a.mark) != nil || !journalfile.IsHex(a.Journal) || a.Seq == 0 || !journalfile.IsHex(a.MAC) {
			return fmt.Errorf("%s:%d: not a line of a checkpoint; %s", path, number, cure)
		}
		c.addAnchor(a)
		found = true
	}
	if err := lines.Err(); err != nil {
		return fmt.Errorf("reading the checkpoint %s: %w; %s", path, err, cure)
	} else if !found {
		return fmt.Errorf("the checkpoint %s is empty; %s", path, cure)
	}
	return nil
}
