package sqltext

// gauge bounds from above, from tokens alone, how deep the parse tree gets. Brackets are not enough:
// a+b+c, a::t::t, UNION and JOIN each nest once for every link, and the parser's C code recurses on them.
type gauge struct {
	levels   []level
	previous string
}

// level is the text inside one pair of brackets or one CASE.
type level struct {
	isCase  bool
	between bool // the next AND belongs to BETWEEN, and does not end the operand
	chain   int  // set operations and joins, which nest across commas
	run     int  // links of the current operand
	inner   int  // the deepest bracket in the current operand
	deepest int  // of the operands that are finished
	earlier int  // of the statements that are finished
}

func (v *level) endOperand() {
	v.deepest = max(v.deepest, v.run+v.inner)
	v.run, v.inner = 0, 0
}

func (v *level) depth() int { return max(v.earlier, v.chain+max(v.deepest, v.run+v.inner)) }

func (g *gauge) close() {
	n := len(g.levels) - 1
	g.levels[n-1].inner = max(g.levels[n-1].inner, g.levels[n].depth()+1)
	g.levels = g.levels[:n]
}

// add takes a token, a word in lower case, and returns a depth that the text has reached at least.
func (g *gauge) add(kind Kind, text string) int {
	if g.levels == nil {
		g.levels = make([]level, 1, 8)
	}
	top := &g.levels[len(g.levels)-1]
	// After a dot or AS, every keyword is a plain name.
	named := g.previous == "." || g.previous == "as"
	g.previous = text
	switch {
	case kind == Operator:
		top.run += len(text)
	case kind == Word && named:
		g.previous = ""
	case kind == Word:
		g.word(top, text)
	case kind != Punct:
	case text == "(" || text == "[":
		g.levels = append(g.levels, level{})
	case text == ")" || text == "]":
		for g.levels[len(g.levels)-1].isCase {
			g.close()
		}
		if len(g.levels) > 1 {
			g.close()
		}
	case text == ",":
		top.endOperand()
	case text == ";":
		*top = level{earlier: top.depth(), isCase: top.isCase}
	case text == "::":
		top.run++
	}
	return len(g.levels) + g.levels[len(g.levels)-1].depth()
}

func (g *gauge) word(top *level, word string) {
	switch word {
	case "case":
		g.levels = append(g.levels, level{isCase: true})
	case "end":
		if top.isCase {
			g.close()
		}
	case "union", "intersect", "except", "join":
		top.chain++
		top.endOperand()
	case "between":
		top.between = true
		top.run++
	case "and":
		if !top.between {
			top.endOperand()
		}
		top.between = false
	case "or", "when":
		top.endOperand()
	case "not", "is", "isnull", "notnull", "in", "like", "ilike", "similar", "collate", "at", "operator",
		"overlaps", "escape", "select", "begin", "atomic", "schema":
		top.run++
	}
}

func (g *gauge) finish() int {
	for len(g.levels) > 1 {
		g.close()
	}
	if len(g.levels) == 0 {
		return 0
	}
	return g.levels[0].depth()
}
