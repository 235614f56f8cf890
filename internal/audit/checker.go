package audit

import (
	"errors"
	"fmt"
	"slices"

	"github.com/pgepal/pgepal/internal/journalfile"
)

// mostGaps bounds what is remembered in case the missing records turn up later.
const mostGaps = 1000

// Finding is something wrong with a journal.
type Finding struct {
	// Problem is damaged, edited, key, removed, reordered, repeated, foreign, replaced, fork or cut.
	Problem string `json:"problem"`
	Where   string `json:"where"`
	Journal string `json:"journal,omitempty"`
	Seq     uint64 `json:"seq,omitempty"`
	Lines   int    `json:"lines,omitempty"` // how many in a row have the problem
	Message string `json:"message"`
}

// Chain tells what was seen of one chain.
type Chain struct {
	Journal string `json:"journal"`
	Records uint64 `json:"records"` // the authentic ones
	First   uint64 `json:"first"`
	Last    uint64 `json:"last"`
	Expired uint64 `json:"expired,omitempty"` // up to this seq, records may be gone
}

type chainState struct {
	Chain
	where   string   // of its last record
	macs    []string // of the record Last; more than one after a fork
	gaps    []gap
	forked  bool
	unsound uint64 // lines after the last record that were reported, and may each have been one
}

// gap is a run of records that were not where they belong.
type gap struct {
	first, last uint64
	before      string
}

// checker takes lines in order, and reports each fault once, at the line that has it.
type checker struct {
	sealers map[string]*journalfile.Sealer // by key id
	report  func(Finding)
	inCopy  bool                 // whether the lines are rows of pgepal.journal
	anchors map[string][]*anchor // by journal, in the order of their seq

	sawLines bool
	chains   map[string]*chainState
	order    []*chainState
	current  *chainState // of the last authentic line
	unsound  uint64      // lines since then
	run      Finding     // not reported yet, since the next line may have the same problem
}

func (c *checker) check(line *journalfile.Line) {
	c.sawLines = true
	if problem, message := c.fault(line); problem != "" {
		c.unsound++
		if c.current != nil {
			c.current.unsound++
		}
		c.note(line, problem, message)
		return
	}
	chain := c.chains[line.Journal]
	if chain == nil {
		chain = &chainState{Chain: Chain{Journal: line.Journal, First: line.Seq}}
		c.chains[line.Journal], c.order = chain, append(c.order, chain)
	}
	problem, message := chain.place(line, c.unsound)
	if c.current != nil && c.current != chain && chain.Records == 0 && !c.inCopy {
		problem, message = "foreign", fmt.Sprintf("the record belongs to journal %s, and those before it to %s", line.Journal, c.current.Journal)
	}
	c.note(line, problem, message)
	if len(chain.gaps) > mostGaps { // the first is kept, since an expiry may yet account for it
		c.reportGap(chain, chain.gaps[1])
		chain.gaps = slices.Delete(chain.gaps, 1, 2)
	}
	chain.Records++
	chain.First = min(chain.First, line.Seq)
	if line.Kind == journalfile.Expiry {
		chain.Expired = max(chain.Expired, expiredThrough(line))
	}
	c.meetAnchors(line)
	c.current, c.unsound, chain.unsound = chain, 0, 0
}

// fault judges a line by itself.
func (c *checker) fault(line *journalfile.Line) (problem, message string) {
	sealer := c.sealers[line.Key]
	switch {
	case errors.Is(line.Err, journalfile.ErrDamaged):
		return "damaged", "the line is not a record"
	case errors.Is(line.Err, errColumns):
		return "edited", "the row's columns do not agree with its line"
	case line.Err != nil:
		return "damaged", line.Err.Error()
	case sealer == nil:
		return "key", fmt.Sprintf("the record is forged, or sealed with another key, whose id is %+.16q; if you have that key, name it with --key-file", line.Key)
	case !sealer.Authentic(line.Text):
		return "edited", fmt.Sprintf("record %d was edited or forged: its mac is wrong", line.Seq)
	}
	return "", ""
}

// place judges an authentic line by those before it. So many lines just before it have been reported already.
func (chain *chainState) place(line *journalfile.Line, unsound uint64) (problem, message string) {
	switch {
	case line.Seq > chain.Last:
		follows := line.Seq == chain.Last+1
		if line.Seq-chain.Last-1 > unsound {
			missing := gap{chain.Last + 1 + unsound, line.Seq - 1, line.Where()}
			if chain.Last == 0 {
				missing.first, missing.last = 1, missing.last-unsound
			}
			chain.gaps = append(chain.gaps, missing)
		}
		if follows && chain.Last > 0 && !slices.Contains(chain.macs, line.Prev) {
			problem, message = "replaced", fmt.Sprintf("record %d follows another record %d than the one before it: one of the two is from another history", line.Seq, chain.Last)
		}
		chain.Last, chain.where = line.Seq, line.Path
		chain.macs = append(chain.macs[:0], line.MAC)
		return problem, message
	case line.Seq == chain.Last && !slices.Contains(chain.macs, line.MAC):
		if chain.macs = append(chain.macs, line.MAC); chain.forked {
			return "", ""
		}
		chain.forked = true
		return "fork", describeFork(line.Seq)
	case chain.fill(line.Seq):
		return "reordered", fmt.Sprintf("record %d is out of order: it comes after record %d", line.Seq, chain.Last)
	}
	return "repeated", fmt.Sprintf("record %d is there a second time, after record %d", line.Seq, chain.Last)
}

// fill takes seq out of the gap that it is in, if any.
func (chain *chainState) fill(seq uint64) bool {
	i := slices.IndexFunc(chain.gaps, func(g gap) bool { return g.first <= seq && seq <= g.last })
	if i < 0 {
		return false
	}
	g := chain.gaps[i]
	rest := slices.DeleteFunc([]gap{{g.first, seq - 1, g.before}, {seq + 1, g.last, g.before}}, func(g gap) bool { return g.first > g.last })
	chain.gaps = slices.Replace(chain.gaps, i, i+1, rest...)
	return true
}

// note makes one finding of lines in a row that have the same problem. An empty problem ends the run.
func (c *checker) note(line *journalfile.Line, problem, message string) {
	if problem != c.run.Problem {
		c.endRun()
		c.run = Finding{Problem: problem, Where: line.Where(), Journal: line.Journal, Seq: line.Seq, Message: message}
	}
	c.run.Lines++
}

func (c *checker) endRun() {
	if c.run.Problem != "" {
		c.report(c.run)
	}
	c.run = Finding{}
}

// endSeries is called where the next line may rightly be of another chain.
func (c *checker) endSeries() {
	c.endRun()
	c.current, c.unsound = nil, 0
}

// finish reports what is still missing.
func (c *checker) finish() (chains []Chain) {
	c.endSeries()
	for _, chain := range c.order {
		for _, g := range chain.gaps {
			// Files may expire while they are read. The copy may lack its oldest records, but never has a hole.
			if g.first == 1 || !c.inCopy {
				g.first = max(g.first, chain.Expired+1)
			}
			if g.first <= g.last {
				c.reportGap(chain, g)
			}
		}
		chains = append(chains, chain.Chain)
	}
	c.judgeAnchors()
	return chains
}

func (c *checker) reportGap(chain *chainState, g gap) {
	message := describeRecords(g.first, g.last) + " missing before this one"
	if g.first <= chain.First {
		message += ", and no record says that they expired"
	}
	c.report(Finding{Problem: "removed", Where: g.before, Journal: chain.Journal, Seq: g.first, Message: message})
}

func describeRecords(first, last uint64) string {
	if first == last {
		return fmt.Sprintf("record %d is", first)
	}
	return fmt.Sprintf("records %d to %d are", first, last)
}
