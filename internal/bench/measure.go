package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// sample is one run. Its units are transactions, or megabytes. Times are in microseconds.
type sample struct{ rate, units, cpu, p50, p99 float64 }

func (s *side) measured(ctx context.Context, measure func(context.Context, *side) (sample, error)) (sample, error) {
	if s.pauses != nil {
		if err := s.pauses.Signal(syscall.SIGSTOP); err != nil {
			return sample{}, err
		}
		defer func() { _ = s.pauses.Signal(syscall.SIGCONT) }()
	}
	before := s.cpu()
	one, err := measure(ctx, s)
	one.cpu = s.cpu() - before
	return one, err
}

// cpu returns the time that the process has run, in microseconds; 0 where that cannot be told.
func (s *side) cpu() (total float64) {
	for _, fields := range s.proc("task/*/schedstat") {
		total += number(`^(\d+)`, fields) / 1000
	}
	return total
}

func (s *side) proc(pattern string) (texts []string) {
	if s.process == nil {
		return nil
	}
	files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/%s", s.process.Pid, pattern))
	for _, file := range files {
		if text, err := os.ReadFile(file); err == nil {
			texts = append(texts, string(text))
		}
	}
	return texts
}

func (s *side) kilobytes(field string) float64 {
	return number(field+`:\s+(\d+)`, strings.Join(s.proc("status"), ""))
}

// number returns what a pattern captures, or 0.
func number(pattern, text string) (n float64) {
	if m := regexp.MustCompile(pattern).FindStringSubmatch(text); m != nil {
		n, _ = strconv.ParseFloat(m[1], 64)
	}
	return n
}

func (r *rig) pgbench(clients int, args ...string) func(context.Context, *side) (sample, error) {
	// With many clients, a short run is mostly the warming up of their server processes.
	seconds := r.seconds * (1 + clients/20)
	return func(ctx context.Context, s *side) (sample, error) {
		dir, err := os.MkdirTemp(r.dir, "log")
		if err != nil {
			return sample{}, err
		}
		out, err := output(ctx, append(append([]string{"pgbench", "-n", "-c", strconv.Itoa(clients), "-j", strconv.Itoa(min(clients, 2)), "-T", strconv.Itoa(seconds),
			"-l", "--sampling-rate", "0.1", "--log-prefix", filepath.Join(dir, "log")}, args...), s.dsn())...)
		if err != nil {
			return sample{}, err
		}
		var latencies []float64
		files, _ := filepath.Glob(filepath.Join(dir, "*"))
		for _, file := range files {
			text, err := os.ReadFile(file)
			if err != nil {
				return sample{}, err
			}
			for line := range strings.Lines(string(text)) {
				latency, _ := strconv.ParseFloat(strings.Fields(line)[2], 64)
				latencies = append(latencies, latency)
			}
		}
		return sample{rate: number(`tps = ([\d.]+)`, out), units: number(`actually processed: (\d+)`, out), p50: median(latencies), p99: percentile(latencies, 0.99)}, nil
	}
}

// stream moves rows of 1,000 bytes.
func (r *rig) stream(how string) func(context.Context, *side) (sample, error) {
	query := fmt.Sprintf("SELECT repeat('x', 1000), aid FROM pgbench_accounts, generate_series(1, %d) WHERE aid <= 1000", r.megabytes)
	return func(ctx context.Context, s *side) (sample, error) {
		conn, err := pgconn.Connect(ctx, s.dsn())
		if err != nil {
			return sample{}, err
		}
		var tag pgconn.CommandTag
		began, want := time.Now(), int64(r.megabytes*1000)
		switch how {
		case "SELECT":
			tag, err = conn.ExecParams(ctx, query, nil, nil, nil, nil).Close()
		case "COPY TO":
			tag, err = conn.CopyTo(ctx, io.Discard, "COPY ("+query+") TO STDOUT")
		default:
			megabyte := bytes.Repeat(append(bytes.Repeat([]byte{'x'}, 999), '\n'), 1000)
			parts := make([]io.Reader, r.megabytes)
			for i := range parts {
				parts[i] = bytes.NewReader(megabyte)
			}
			// The rows are parsed and dropped, so that the disk does not set the pace.
			want = 0
			tag, err = conn.CopyFrom(ctx, io.MultiReader(parts...), "COPY sink FROM STDIN WHERE line = ''")
		}
		if err == nil && tag.RowsAffected() != want {
			err = fmt.Errorf("got %s", tag)
		}
		return sample{rate: float64(r.megabytes) / time.Since(began).Seconds(), units: float64(r.megabytes)}, errors.Join(err, conn.Close(ctx))
	}
}

// memory measures a new proxy's resident memory under streaming, and then with idle connections.
func (r *rig) memory(ctx context.Context, out io.Writer) error {
	if _, err := r.proxy(ctx, logging); err != nil {
		return err
	}
	s, err := r.proxy(ctx, plain)
	if err != nil {
		return err
	}
	if _, err := r.pgbench(1, "-S")(ctx, s); err != nil {
		return err
	}
	before := s.kilobytes("VmRSS")
	for _, how := range []string{"SELECT", "COPY TO", "COPY FROM"} {
		if _, err := r.stream(how)(ctx, s); err != nil {
			return err
		}
	}
	fmt.Fprintf(out, "\nResident memory: %.0f MB, and at most %.0f MB while %d MB pass three times.\n", before/1024, s.kilobytes("VmHWM")/1024, r.megabytes)
	before = s.kilobytes("VmRSS")
	for range r.idle {
		conn, err := pgconn.Connect(ctx, s.dsn())
		if err != nil {
			return err
		}
		defer conn.Close(ctx)
		if err := conn.Exec(ctx, "SELECT abalance FROM pgbench_accounts WHERE aid = 1").Close(); err != nil {
			return err
		}
	}
	_, err = fmt.Fprintf(out, "An idle connection that has run a statement, of %d: %.0f KB.\n", r.idle, (s.kilobytes("VmRSS")-before)/float64(r.idle))
	return err
}
