package problem

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/agnivade/levenshtein"
)

const (
	// longestCompared bounds the quadratic cost of an edit distance.
	longestCompared = 256
	mostListed      = 16
	// shortestPart is the least that says something about a longer name which contains it.
	shortestPart = 3
)

// How a candidate resembles a name, from the best to the worst.
const (
	slip     = iota // at most a third of it differs
	part            // one is within the other, as card is in payment-card
	halfSame        // less than half of it differs
	unlike
)

// Nearest returns the candidate that name most resembles, however little, or "" if there is no candidate.
func Nearest(name string, candidates []string) string {
	best, _ := nearest(name, candidates)
	return best
}

// DidYouMean returns `; did you mean "x"?` if name could be a slip for a candidate, and otherwise "".
// It is for a message that lists the candidates itself.
func DidYouMean(name string, candidates []string) string {
	if best, how := nearest(name, candidates); how != unlike {
		return fmt.Sprintf("; did you mean %q?", best)
	}
	return ""
}

// Suggest is DidYouMean, but names valid candidates even if none is like name. It is "" only if there is none.
func Suggest(name string, candidates []string) string {
	if guess := DidYouMean(name, candidates); guess != "" || len(candidates) == 0 {
		return guess
	}
	if len(candidates) > mostListed {
		return fmt.Sprintf("; nothing is much like it, and the nearest is %q", Nearest(name, candidates))
	}
	quoted := slices.Compact(slices.Sorted(slices.Values(candidates)))
	for i, c := range quoted {
		quoted[i] = strconv.Quote(c)
	}
	if len(quoted) == 1 {
		return "; there is only " + quoted[0]
	}
	return "; the choices are " + strings.Join(quoted, ", ")
}

func nearest(name string, candidates []string) (best string, how int) {
	name = strings.ToLower(name[:min(len(name), longestCompared)])
	how, least := unlike, 0
	for _, c := range candidates {
		h, distance := resemblance(name, strings.ToLower(c))
		if dot := strings.LastIndexByte(c, '.'); dot >= 0 && h > slip && !strings.Contains(name, ".") {
			if bare, d := resemblance(name, strings.ToLower(c[dot+1:])); bare == slip { // the qualifier was left out too
				h, distance = part, d
			}
		}
		if best == "" || cmp.Or(cmp.Compare(h, how), cmp.Compare(distance, least), cmp.Compare(c, best)) < 0 {
			best, how, least = c, h, distance
		}
	}
	return best, how
}

func resemblance(a, b string) (how, distance int) {
	// That two tables are in one schema, or two attributes in one container, does not make them alike.
	if qualifier := a[:strings.LastIndexByte(a, '.')+1]; strings.HasPrefix(b, qualifier) {
		a, b = a[len(qualifier):], b[len(qualifier):]
	}
	x, y := []rune(a), []rune(b)
	if distance = levenshtein.ComputeDistance(a, b); distance == 2 && swapped(x, y) {
		distance = 1
	}
	switch longer := max(len(x), len(y)); {
	case distance <= 1 || 3*distance <= longer:
		return slip, distance
	case min(len(x), len(y)) >= shortestPart && (strings.Contains(a, b) || strings.Contains(b, a)):
		return part, distance
	case 2*distance < longer:
		return halfSame, distance
	}
	return unlike, distance
}

// swapped reports whether two names that are two edits apart have the same letters.
func swapped(x, y []rune) bool {
	return slices.Equal(slices.Sorted(slices.Values(x)), slices.Sorted(slices.Values(y)))
}
