package catalog

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// Demands is what people's stored preferences ask of statements. It travels with the schema, so that decisions
// are made again when it changes.
type Demands struct {
	ByKind map[string][]string // of subject
	// Unreadable is true where some are stored, and the catalog's reader may not see them.
	Unreadable bool
}

// DemandDownstream says that somebody limits what is passed on.
const DemandDownstream = "downstream"

const vocabularyDemand = "vocabulary "

// PurposeDemands returns the demands of terms that allow only some of a vocabulary's purposes.
func PurposeDemands(vocabulary, allowed []string) []string {
	demands := []string{fmt.Sprintf("%s%x", vocabularyDemand, sha256.Sum256([]byte(strings.Join(slices.Sorted(slices.Values(vocabulary)), "\x00"))))}
	for _, purpose := range vocabulary {
		if !slices.Contains(allowed, purpose) {
			demands = append(demands, "hide "+purpose)
		}
	}
	return demands
}

// Limited returns those of some purposes that a subject of a kind may not allow. Terms that were agreed under
// another vocabulary may not allow any, and no limited terms allow what is not a purpose at all.
func (d Demands) Limited(kind string, vocabulary, purposes []string) []string {
	own := PurposeDemands(vocabulary, vocabulary)[0]
	return slices.DeleteFunc(slices.Clone(purposes), func(purpose string) bool {
		return !slices.ContainsFunc(d.ByKind[kind], func(demand string) bool {
			return demand == "hide "+purpose || strings.HasPrefix(demand, vocabularyDemand) && (demand != own || !slices.Contains(vocabulary, purpose))
		})
	})
}

// LogDemands returns the demands for journal records among some.
func LogDemands(demands []string) []string {
	return slices.DeleteFunc(demands, func(demand string) bool { return !strings.HasPrefix(demand, "record ") })
}

// LogDemand is the demand for an action on a trigger, for one purpose or, if that is empty, for all.
func LogDemand(action, trigger, purpose string) string {
	return "record " + action + " " + trigger + " " + purpose
}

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
		var text string
		err = query(`SELECT jsonb_object_agg(kind, demands)
			FROM (SELECT kind, array_agg(demand ORDER BY demand) AS demands FROM `+OwnSchema+`.demands GROUP BY kind) d`,
			func(row []string) { text = row[0] })
		if err == nil && text != "" {
			err = json.Unmarshal([]byte(text), &d.ByKind)
		}
	}
	if err != nil {
		return d, fmt.Errorf("reading which subjects have preferences: %w", err)
	}
	return d, nil
}
