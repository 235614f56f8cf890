package sqltext

import "bytes"

var constantWords = WordSet("null true false default array")

// collapseFrom is the size of text from which repeated rows are worth looking for.
const collapseFrom = 16 << 10

// repeats finds the rows of a VALUES list that differ from an earlier one only in literals and
// parameter numbers. They touch nothing new, and a bulk INSERT is made of little else.
type repeats struct {
	depth    int
	list     int // the depth of the VALUES list, plus one; 0 outside
	previous string
	seen     map[string]bool
	shape    []byte // of the last row that was read
	whole    bool   // it was read to its end
}

// skip takes every token in turn. Where it is the comma before a run of repeated rows, skip moves the
// lexer past them and returns where they end.
func (r *repeats) skip(l *Lexer, t Token, text string) (end int) {
	if len(l.Text) < collapseFrom {
		return 0
	}
	previous := r.previous
	r.previous = text
	switch {
	case t.Kind == Punct && text == "(":
		r.depth++
	case t.Kind == Punct && text == ")":
		if r.depth--; r.depth+1 < r.list {
			r.list = 0
		}
	case r.list == 0:
		// VALUES is not reserved, but before a bracket it can only start rows or name a table or an alias.
		if t.Kind == Word && text == "values" && previous != "." && previous != "as" && previous != "," && l.following() == "(" {
			r.list, r.seen = r.depth+1, map[string]bool{}
		}
	case r.depth+1 > r.list:
	case t.Kind != Punct || text != "," || previous != ")":
		r.list = 0
	default:
		for ahead := *l; r.repeated(&ahead); {
			*l, end = ahead, ahead.at
			if ahead.Of(ahead.NextCode()) != "," {
				break
			}
		}
		// A shape counts as seen only once a row of it is sure to be kept, which is the row after this comma.
		if end > 0 {
			r.previous = ")"
		} else if r.whole {
			r.seen[string(r.shape)] = true
		}
	}
	return end
}

// repeated reads one row, and reports whether its shape has been seen in this list.
func (r *repeats) repeated(l *Lexer) bool {
	r.shape, r.whole = r.shape[:0], false
	for depth := 0; ; {
		t := l.NextCode()
		text := l.Of(t)
		switch {
		case t.Kind == EOF, depth == 0 && text != "(", text == ";", l.Is(t, "uescape"), l.Is(t, "float") && l.following() == "(", l.Is(t, "select"),
			l.Is(t, "set_config"), t.Kind == Quoted:
			return false
		// Inside another query a word may be a column, and rewriting must see every reference to one.
		case t.Kind == Word && r.list > 1 && !bytes.HasSuffix(r.shape, []byte(":: ")) && !constantWords[Fold(text)]:
			return false
		case t.Kind == Param:
			text = "$"
		case t.Kind == String || t.Kind == Number:
			if mark := literalMark(text); mark != "" {
				text = mark
			}
		case text == "(":
			depth++
		case text == ")":
			depth--
		}
		r.shape = append(append(r.shape, text...), ' ')
		if depth == 0 {
			break
		}
	}
	r.whole = true
	return r.seen[string(r.shape)]
}
