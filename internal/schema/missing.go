package schema

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// The functions that install makes for a table begin with one of these, and then the tag of a name. So a trigger
// that was made for another name does not count.
const (
	checkPrefix = "check_" // checks the rows of the table that a group is named for
	relayPrefix = "relay_" // checks those of its other tables, and hands their trackers the plain duty too
	trackPrefix = "track_" // follows a table's keys, and knows a plain duty by that table's own name
	// standbyPrefix is for a tracker that only preferences need. It rests until they bring a duty, so it does not
	// count for the policy's.
	standbyPrefix = "standby_"
)

// Missing says which of the triggers that a write needs a relation lacks, or returns "".
func Missing(m *mapping.Mapping, w Write, rel *catalog.Relation) string {
	owes := slices.ContainsFunc(w.Duties, func(d Duty) bool { return Owed(m, w.Group, d) != nil })
	partitioned := rel.Kind == catalog.Partitioned || len(rel.Parents) > 0 && rel.Parents[0].Kind == catalog.Partitioned
	switch checks, records := equipment(rel.Guards, w.Group, partitioned); {
	case owes && !records:
		return fmt.Sprintf("the triggers that record duties on %s are missing or disabled", mapping.Name(rel.Name))
	case (w.Check != "" || w.Reached != "") && !checks:
		return fmt.Sprintf("the trigger that checks new rows of %s is missing or disabled", mapping.Name(rel.Name))
	}
	return ""
}

// equipment says what a table's triggers do for a group, from the functions of those that always fire.
func equipment(functions []string, group mapping.Name, partitioned bool) (checks, records bool) {
	own := tag(group.String())
	checks, tracker := slices.Contains(functions, checkPrefix+own), trackPrefix+own
	if slices.Contains(functions, relayPrefix+own) {
		checks, tracker = true, trackPrefix
	}
	tracking := 0
	for _, function := range functions {
		if strings.HasPrefix(function, tracker) {
			tracking++
		}
	}
	return checks, checks && tracking >= trackingTriggers(partitioned)
}

// trackingTriggers is how many row triggers it takes to follow a table's keys.
func trackingTriggers(partitioned bool) int {
	if partitioned {
		return 3
	}
	return 2
}
