package index

import (
	"context"
	"math"
	"time"
)

const (
	mostBuckets   = 72
	fewestBuckets = 30
	day           = 24 * time.Hour
)

var steps = []time.Duration{
	time.Minute, 5 * time.Minute, 15 * time.Minute, 30 * time.Minute, time.Hour, 3 * time.Hour, 6 * time.Hour, 12 * time.Hour, day, 7 * day,
}

// Chart is the denials over time.
type Chart struct {
	StepSeconds int64    `json:"step_seconds"`
	Buckets     []Bucket `json:"buckets"`
}

// Bucket counts the denials of one step.
type Bucket struct {
	Start    time.Time `json:"start"`
	Enforced int64     `json:"enforced"`
	Observed int64     `json:"observed"`
}

// chart covers the filter's period, and where that is open, from the first denial to the last.
func (v *view) chart(ctx context.Context, result *Result) error {
	result.Chart.Buckets = []Bucket{}
	first, last := int64(math.MaxInt64), int64(math.MinInt64)
	err := v.each(ctx, share{}, func(r *row) bool {
		first, last = min(first, r.time), max(last, r.time)
		return true
	})
	if err != nil || first > last {
		return err
	}
	if now := time.Now(); !v.Since.IsZero() {
		first = v.Since.UnixMilli()
		if !v.Until.IsZero() && v.Until.Before(now) {
			now = v.Until.Add(-time.Millisecond)
		}
		last = max(last, now.UnixMilli())
	}
	step := stepFor(last - first)
	start := min(first/step, last/step-fewestBuckets+1)
	if !v.Since.IsZero() {
		start = first / step
	}
	buckets := make([]Bucket, last/step-start+1)
	for i := range buckets {
		buckets[i].Start = time.UnixMilli((start + int64(i)) * step).UTC()
	}
	result.Chart = Chart{step / 1000, buckets}
	return v.each(ctx, share{}, func(r *row) bool {
		result.Denials++
		if b := &buckets[r.time/step-start]; v.facets[r.facet].Observed {
			b.Observed++
			result.Observed++
		} else {
			b.Enforced++
		}
		return true
	})
}

// stepFor is in milliseconds, as period is.
func stepFor(period int64) (step int64) {
	for _, d := range steps {
		if step = d.Milliseconds(); period/step < mostBuckets {
			return step
		}
	}
	return step * (period/step/mostBuckets + 1)
}
