package catalog

import (
	"fmt"
	"slices"
)

// Demands is what people's stored preferences ask of statements. It travels with the schema, so that decisions
// are made again when it changes.
type Demands struct {
	ByKind map[string][]string // of subject
	// Unreadable is true where some are stored, and the catalog's reader may not see them.
	Unreadable bool
}

// The demands. Those of a journal record are made by [LogDemand].
const (
	DemandPurposes   = "purposes"   // somebody allows only some purposes
	DemandDownstream = "downstream" // somebody limits what is passed on
)

// LogDemand is the demand for an action on a trigger, for one purpose or, if that is empty, for all.
func LogDemand(action, trigger, purpose string) string { return action + " " + trigger + " " + purpose }

// None reports whether statements are under the policy alone.
func (d Demands) None() bool { return d.ByKind == nil && !d.Unreadable }

// Has reports whether some subject of a kind makes a demand.
func (d Demands) Has(kind, demand string) bool { return slices.Contains(d.ByKind[kind], demand) }

// readDemands needs no privilege where none was ever stored, since the table then has no page.
func readDemands(query Query) (d Demands, err error) {
	stored := false
	err = query(`SELECT has_schema_privilege(relnamespace, 'USAGE') AND has_table_privilege(oid, 'SELECT') FROM pg_class
		WHERE relname = 'demands' AND CASE WHEN relnamespace = to_regnamespace('`+OwnSchema+`') THEN pg_relation_size(oid) > 0 END`,
		func(row []string) { stored, d.Unreadable = true, row[0] != "t" })
	if err == nil && stored && !d.Unreadable {
		err = query(`SELECT kind, demand FROM `+OwnSchema+`.demands ORDER BY 1, 2`, func(row []string) {
			if d.ByKind == nil {
				d.ByKind = map[string][]string{}
			}
			d.ByKind[row[0]] = append(d.ByKind[row[0]], row[1])
		})
	}
	if err != nil {
		return d, fmt.Errorf("reading which subjects have preferences: %w", err)
	}
	return d, nil
}
