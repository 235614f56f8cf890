package schema

import (
	"context"
	"errors"
	"slices"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const (
	// AgreedRule stands where a rule's id would, in what a subject's own terms ask for.
	AgreedRule = "preferences"
	// AgreedPrefix and an action make the id of such an obligation on a statement. No id of a vocabulary has a space.
	AgreedPrefix = AgreedRule + " "

	// PreferencesTrigger gives a row the duties of its subject's own terms. By its name it fires after the triggers
	// that follow keys. Its arguments are the table's name, the kind of subject and the subject column.
	PreferencesTrigger = "pgepal_preferences"

	// Erasing is a setting that is on in a transaction that carries out the duties of rows.
	Erasing = "pgepal.erasing"

	// obliged is true once somebody's terms have brought a duty.
	obliged = "pgepal.obliged()"
)

// Kinds returns the kinds of subject that a mapping has.
func Kinds(m *mapping.Mapping) (kinds []string) {
	for _, t := range m.Tables {
		if t.Subject != "" {
			kinds = append(kinds, t.SubjectKind)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(kinds)))
}

// ThirdParty reports whether a user category, or one above it, is marked as outside the company.
func ThirdParty(m *mapping.Mapping, userCategory string) bool {
	hierarchy := m.Policy.Vocabulary().UserCategories()
	return slices.ContainsFunc(hierarchy.Property(userCategory, engine.PropertyThirdParty), func(value string) bool { return value != "false" && value != "0" }) ||
		slices.ContainsFunc(hierarchy.Parents(userCategory), func(parent string) bool { return ThirdParty(m, parent) })
}

// preferencesSQL gives a table the PreferencesTrigger, unless it gets its parent's. A table that could not carry
// duties gets none, and terms that ask for one are then refused with the reason. It notes the subject's type in kinds.
func preferencesSQL(ctx context.Context, db Querier, t *Table, existing triggersByTable, kinds subjectTypes) ([]string, error) {
	column, kind := t.Subject()
	if t.partition {
		_, copied := existing[t.Parents[0].OID][PreferencesTrigger]
		if inherited, _ := t.Parents[0].Subject(); inherited != "" || copied {
			return nil, nil
		}
	}
	var remove []string
	if _, has := existing[t.OID][PreferencesTrigger]; has {
		// It would go on giving duties by a column that no longer says whose the rows are.
		remove = []string{"DROP TRIGGER " + PreferencesTrigger + " ON " + t.SQL()}
	}
	if column == "" {
		return remove, nil
	}
	shape, err := ReadShape(ctx, db, t.Root())
	if err != nil {
		return nil, err
	}
	typ, err := ReadSubjectType(ctx, db, t.SQL(), column)
	if err == nil && !slices.Contains(kinds[kind], typ) {
		kinds[kind] = append(kinds[kind], typ)
	}
	if errors.As(err, new(*UnfitSubjectError)) || err == nil && len(shape.Key) == 0 {
		return remove, nil
	} else if err != nil {
		return nil, err
	}
	name := "preferences_" + tag(t.Name.String(), kind, column)
	spelling := func(row string) string { return "(" + typ.Spelling(row+"."+Identifier(column)) + ` COLLATE "C")` }
	sql, err := ownersFunction(t, shape, name, "preferences.sql", map[string]any{
		"Kind": Literal(kind), "OldSubject": spelling("OLD"), "NewSubject": spelling("NEW"), "NewKey": shape.KeyOf("NEW"), "Partitioned": t.Root().Partitioned,
		"Erasing": Literal(Erasing),
	})
	return append(sql, existing.ensure(t, trigger{
		Name: PreferencesTrigger, Function: name, Arguments: []string{t.Root().Name.String(), kind, column},
		events: "AFTER INSERT OR UPDATE", each: "ROW WHEN (" + obliged + ")",
	})...), err
}
