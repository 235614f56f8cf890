// Command bench measures pgepal beside PgBouncer, with a policy in force. It starts everything itself,
// interleaves the runs, and prints the table of docs/performance.md. It needs Linux, pgbench and pgbouncer.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"syscall"
)

type options struct {
	rounds, seconds, megabytes, tables, idle int
	only                                     *regexp.Regexp
}

func main() {
	var o options
	flag.IntVar(&o.rounds, "rounds", 5, "how many times each side runs")
	flag.IntVar(&o.seconds, "seconds", 2, "the length of one pgbench run; four times that for 64 clients")
	flag.IntVar(&o.megabytes, "megabytes", 1000, "the size of the large result and of each COPY")
	flag.IntVar(&o.tables, "tables", 10000, "the tables and the rules of the large deployment")
	flag.IntVar(&o.idle, "idle", 1000, "the idle connections")
	only := flag.String("only", "", "run only the work whose name matches this regular expression")
	flag.Parse()
	var err error
	if o.only, err = regexp.Compile(*only); err == nil {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		err = run(ctx, o, os.Stdout)
		stop()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// work is one row of the table.
type work struct {
	name    string
	measure func(context.Context, *side) (sample, error)
	// sides returns pgepal, and what it is compared with.
	sides func(context.Context) (ours, peer *side, err error)
}

func run(ctx context.Context, o options, out io.Writer) error {
	r, err := newRig(ctx, o)
	if r != nil {
		defer r.close()
	}
	if err != nil {
		return err
	}
	fmt.Fprintln(out, "| Work | Against | Ratio | Spread | CPU, µs | p50, µs | p99, µs |\n|---|---|---|---|---|---|---|")
	for _, w := range r.allWork() {
		if !o.only.MatchString(w.name) {
			continue
		}
		if err := compare(ctx, w, o.rounds, out); err != nil {
			return fmt.Errorf("%s: %w", w.name, err)
		}
	}
	if !o.only.MatchString("memory") {
		return nil
	}
	return r.memory(ctx, out)
}

func (r *rig) allWork() []work {
	selects := func(mode string, clients int, more ...string) func(context.Context, *side) (sample, error) {
		return r.pgbench(clients, append([]string{"-S", "-M", mode}, more...)...)
	}
	bouncer := func(deployment string) func(context.Context) (*side, *side, error) {
		return func(ctx context.Context) (*side, *side, error) {
			ours, err := r.proxy(ctx, deployment)
			return ours, r.bouncer, err
		}
	}
	var all []work
	for _, clients := range []int{8, 1, 64} {
		for _, mode := range []string{"simple", "prepared"} {
			all = append(all, work{fmt.Sprintf("`pgbench -S`, %s, clients: %d", mode, clients), selects(mode, clients), bouncer(plain)})
		}
	}
	return append(all,
		work{"A `log` obligation on each statement", selects("simple", 8), bouncer(logging)},
		work{"The same, and shipped to PostgreSQL", selects("simple", 8), bouncer(shipping)},
		work{"pgbench's read-write script", r.pgbench(8), bouncer(plain)},
		work{"A large result", r.stream("SELECT"), bouncer(plain)},
		work{"COPY out", r.stream("COPY TO"), bouncer(plain)},
		work{"COPY in", r.stream("COPY FROM"), bouncer(plain)},
		work{"A new connection for each transaction", selects("simple", 8, "-C"), func(ctx context.Context) (*side, *side, error) {
			ours, err := r.proxy(ctx, plain)
			return ours, r.direct, err
		}},
		work{"Many rules and tables", selects("simple", 8), r.largeAndSmall},
	)
}

func compare(ctx context.Context, w work, rounds int, out io.Writer) error {
	ours, peer, err := w.sides(ctx)
	if err != nil {
		return err
	}
	var ratios []float64
	samples := map[*side][]sample{}
	for round := range rounds {
		order := []*side{ours, peer}
		if round%2 == 1 {
			slices.Reverse(order)
		}
		for _, s := range order {
			one, err := s.measured(ctx, w.measure)
			if err != nil {
				return fmt.Errorf("%s: %w", s.name, err)
			}
			samples[s] = append(samples[s], one)
		}
		ratios = append(ratios, samples[ours][round].rate/samples[peer][round].rate)
	}
	both := func(format string, of func(sample) float64) string {
		cell := func(s *side) string {
			var values []float64
			for _, one := range samples[s] {
				values = append(values, of(one))
			}
			if median(values) == 0 {
				return "-"
			}
			return fmt.Sprintf(format, median(values))
		}
		return cell(ours) + " / " + cell(peer)
	}
	_, err = fmt.Fprintf(out, "| %s | %s | %.2f | %.2f to %.2f | %s | %s | %s |\n", w.name, peer.name, median(ratios), slices.Min(ratios), slices.Max(ratios),
		both("%.1f", func(s sample) float64 { return s.cpu / s.units }), both("%.0f", func(s sample) float64 { return s.p50 }), both("%.0f", func(s sample) float64 { return s.p99 }))
	return err
}

func median(values []float64) float64 { return percentile(values, 0.5) }

func percentile(values []float64, share float64) float64 {
	if len(values) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(values))[int(share*float64(len(values)))]
}
