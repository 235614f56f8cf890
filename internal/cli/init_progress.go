package cli

import (
	"fmt"
	"io"
	"sync"
	"time"
)

// scanProgress is silent on a short scan. It prints whole lines, which read as well in a log as on a terminal.
type scanProgress struct {
	w    io.Writer
	stop func()

	mu          sync.Mutex
	step        string
	done, total int
}

const (
	progressInterval = 2 * time.Second
	// From this many tables on, each quarter is reported however fast it went.
	manyTables = 200
)

func startScanProgress(w io.Writer) *scanProgress {
	ended, p := make(chan struct{}), &scanProgress{w: w}
	var ticking sync.WaitGroup
	ticking.Go(func() {
		for tick := time.Tick(progressInterval); ; {
			select {
			case <-ended:
				return
			case <-tick:
				p.mu.Lock()
				p.print()
				p.mu.Unlock()
			}
		}
	})
	p.stop = func() {
		close(ended)
		ticking.Wait()
	}
	return p
}

func (p *scanProgress) update(step string, done, total int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.step, p.done, p.total = step, done, total
	if total >= manyTables && done > 0 && 4*done/total > 4*(done-1)/total {
		p.print()
	}
}

func (p *scanProgress) print() {
	if p.total > 0 {
		fmt.Fprintf(p.w, "%s: %d of %d\n", p.step, p.done, p.total)
	} else if p.step != "" {
		fmt.Fprintf(p.w, "%s...\n", p.step)
	}
}
