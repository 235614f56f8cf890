package lineage

import (
	"regexp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// Dependence is a part of an expression whose value a client can change with a setting.
type Dependence struct{ Setting, Part string }

// watch notes what an expression depends on. Its methods do nothing on nil, which is what statements have.
type watch struct {
	a        *analyzer
	literals map[*node]string
	calls    []*catalog.Function
	found    []Dependence
	// trying is positive while overloads are followed of which the server will take only one.
	trying int
}

// The settings that values depend on.
const (
	TimeZone  = "TimeZone"
	DateStyle = "DateStyle"
)

var (
	keywordSettings = map[string]string{
		"current_date": TimeZone, "current_time": TimeZone, "localtime": TimeZone, "localtimestamp": TimeZone,
		"current_role": Role, "current_user": Role, "user": Role, "current_schema": SearchPath,
	}
	// textSettings has the types whose text depends on a setting.
	textSettings = map[string]string{
		"date": DateStyle, "timestamp": DateStyle, "timestamptz": TimeZone, "interval": "IntervalStyle",
		"float4": "extra_float_digits", "float8": "extra_float_digits", "bytea": "bytea_output", "money": "lc_monetary",
	}
	clocks     = sqltext.WordSet(`now transaction_timestamp statement_timestamp clock_timestamp`)
	printers   = sqltext.WordSet(`concat concat_ws format quote_literal quote_nullable textanycat anytextcat`)
	searchers  = sqltext.WordSet(`to_tsvector to_tsquery plainto_tsquery phraseto_tsquery websearch_to_tsquery ts_headline ts_match_tt ts_match_tq`)
	zoneless   = sqltext.WordSet(`date time timestamp`)
	isoDate    = regexp.MustCompile(`(?i)^\s*(\d{4}-?\d\d?-?\d\d?|[+-]?infinity|epoch)|[a-z]{3}.*\d{4}`)
	withZone   = regexp.MustCompile(`(?i)\d:\d\d[\d:.]*\s*([+-]\d|z|[a-z]{3})|\d\s+(utc|gmt|\w+/\w+)|infinity|epoch|now`)
	relative   = regexp.MustCompile(`(?i)today|tomorrow|yesterday|now`)
	clockSpans = regexp.MustCompile(`(?i)^[\s\d:.+-]*((h|hours?|mins?|minutes?|s|secs?|seconds?)[\s\d:.+-]*)*$`)
)

// note leaves out what a function sets for itself.
func (w *watch) note(sc *scope, setting, part string) {
	if b := sc.unit.body; b != nil && b.function != nil {
		if _, own := b.function.Settings[sqltext.Fold(setting)]; own {
			return
		}
		part += " in " + b.what
	}
	if setting != "" && !slices.ContainsFunc(w.found, func(d Dependence) bool { return d.Setting == setting }) {
		w.found = append(w.found, Dependence{setting, part})
	}
}

// literal gives a string a node, by which its text can be found where it is converted.
func (w *watch) literal(c *pg.A_Const) *node {
	if w == nil || c.GetSval() == nil {
		return nil
	}
	n := &node{}
	w.literals[n] = c.GetSval().Sval
	return n
}

func (w *watch) keyword(sc *scope, name string) {
	if w != nil {
		w.note(sc, keywordSettings[name], name)
	}
}

// unqualified is for a relation's name. The proxy qualifies those of the mapping, but cannot in a function's source.
func (w *watch) unqualified(sc *scope, name string) {
	if b := sc.unit.body; w != nil && b != nil && b.function != nil && b.function.Body == nil && !strings.HasPrefix(name, "pg_") {
		w.note(sc, SearchPath, "the name "+name)
	}
}

func (w *watch) typeName(oid catalog.OID) (name string, textual bool) {
	t := w.a.cat.Type(w.a.base(oid))
	if t == nil {
		return "", false
	}
	return t.Name.Name, t.Category == 'S'
}

func (w *watch) conversion(sc *scope, v value, toType catalog.OID) {
	from, fromText := w.typeName(v.typ)
	to, toText := w.typeName(toType)
	text, isLiteral := w.literals[v.node]
	part, dated := "the conversion of "+from+" to "+to, to == "date" || to == "timestamp" || to == "timestamptz"
	switch {
	case from == to:
	case isLiteral && dated:
		part = "the " + to + " " + sqltext.QuoteString(text)
		if !isoDate.MatchString(text) && !relative.MatchString(text) {
			w.note(sc, DateStyle, part)
		}
		if to == "timestamptz" && !withZone.MatchString(text) || to != "timestamptz" && relative.MatchString(text) {
			w.note(sc, TimeZone, part)
		}
	case toText:
		w.note(sc, textSettings[from], part)
	case from == "timestamptz" && (zoneless[to] || to == "timetz"), to == "timestamptz" && (zoneless[from] || fromText), from == "time" && to == "timetz":
		w.note(sc, TimeZone, part)
	case fromText && dated:
		w.note(sc, DateStyle, part)
	}
}

func nothing() {}

// call notes a call whose overload is certain, and returns what to call once its arguments have been converted.
func (w *watch) call(sc *scope, chosen []candidate, args []value) (done func()) {
	switch {
	case w == nil:
	case len(chosen) > 1:
		w.trying++
		return func() { w.trying-- }
	case len(chosen) == 0 || chosen[0].function == nil:
	case chosen[0].function.OID.Builtin():
		w.builtin(sc, chosen[0].function, args)
	case sc.unit.pinned && !slices.Contains(w.calls, chosen[0].function):
		w.calls = append(w.calls, chosen[0].function)
	}
	return nothing
}

func (w *watch) builtin(sc *scope, f *catalog.Function, args []value) {
	name, part := f.Name.Name, f.Name.Name+"()"
	var types, texts []string
	for i, p := range f.Inputs {
		typ, _ := w.typeName(p.Type)
		if types = append(types, typ); i < len(args) {
			texts = append(texts, w.literalIn(args[i].node))
		}
	}
	if f.Operator {
		part = "an operation on " + strings.Join(types, " and ")
	}
	returns, _ := w.typeName(f.Returns)
	switch {
	case name == "age" && (len(types) == 1 || types[0] == "timestamptz"): // it is marked immutable, and counts days in the zone
		w.note(sc, TimeZone, part)
	case f.Volatility == 'i' || clocks[name] || len(texts) == 0:
	case name == "current_setting":
		w.note(sc, texts[0], part)
	case printers[name]:
		for _, v := range args {
			typ, _ := w.typeName(v.typ)
			w.note(sc, textSettings[typ], "the text of a "+typ)
		}
	case searchers[name]:
		w.note(sc, "default_text_search_config", part)
	case name == "to_char" && strings.Contains(strings.ToUpper(texts[len(texts)-1]), "TM"):
		w.note(sc, "lc_time", part)
	case strings.EqualFold(texts[0], "epoch"), len(types) == 3 && types[2] == "text", len(types) == 7,
		len(texts) == 2 && types[1] == "interval" && texts[1] != "" && clockSpans.MatchString(texts[1]):
		// The zone is given, or does not matter.
	case returns == "timestamptz" || slices.Contains(types, "timestamptz"):
		w.note(sc, TimeZone, part)
	}
}

// literalIn returns the text of a literal, which may have been cast.
func (w *watch) literalIn(n *node) string {
	for n != nil && w.literals[n] == "" && len(n.from) == 1 {
		n = n.from[0]
	}
	return w.literals[n]
}
