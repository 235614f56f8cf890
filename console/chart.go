package console

import (
	"fmt"
	"strings"
	"time"

	"github.com/pgepal/pgepal/console/internal/index"
)

// drawing is a chart in percent of its width and height, so that it stretches and its labels do not.
type drawing struct {
	Top    int64 // the count at full height
	Step   string
	Bars   []bar
	Labels []string // at the start, the middle and the end
}

type bar struct {
	index.Bucket
	End                     time.Time
	X, Width                string
	EnforcedY, EnforcedTall string
	ObservedY, ObservedTall string
}

func drawChart(chart index.Chart) drawing {
	step, n := time.Duration(chart.StepSeconds)*time.Second, float64(len(chart.Buckets))
	d := drawing{Step: strings.TrimPrefix(stepInWords(step), "1 ")}
	for _, b := range chart.Buckets {
		d.Top = max(d.Top, roundUp(b.Enforced+b.Observed))
	}
	percent := func(share float64) string { return fmt.Sprintf("%.2f%%", 100*share) }
	// One denial beside a million must still be seen.
	height := func(count int64) float64 { return max(float64(count)/float64(d.Top), 0.02*float64(min(count, 1))) }
	for i, b := range chart.Buckets {
		if enforced, observed := height(b.Enforced), height(b.Observed); enforced+observed > 0 {
			d.Bars = append(d.Bars, bar{b, b.Start.Add(step), percent((float64(i) + 0.1) / n), percent(0.8 / n),
				percent(1 - enforced), percent(enforced), percent(1 - enforced - observed), percent(observed)})
		}
	}
	layout := "2 Jan 15:04"
	if step >= 24*time.Hour {
		layout = "2 Jan 2006"
	}
	for _, share := range []float64{0, 0.5, 1} {
		at := chart.Buckets[0].Start.Unix() + int64(share*n)*chart.StepSeconds
		d.Labels = append(d.Labels, time.Unix(at, 0).UTC().Format(layout))
	}
	return d
}

// roundUp returns the next of 2, 4, 6, 8, 10, 20, 40 and so on.
func roundUp(count int64) int64 {
	unit := int64(2)
	for count > 5*unit {
		unit *= 10
	}
	return max(1, (count+unit-1)/unit) * unit
}

func stepInWords(step time.Duration) string {
	switch day := 24 * time.Hour; {
	case step >= day:
		return counted(int64(step/day), "day", "days")
	case step >= time.Hour:
		return counted(int64(step/time.Hour), "hour", "hours")
	}
	return counted(int64(step/time.Minute), "minute", "minutes")
}
