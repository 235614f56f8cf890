package survey

import "github.com/pgepal/pgepal/internal/catalog"

// Class is what a type can hold, whatever its size, and whether or not it is an array or a domain.
type Class string

// The classes.
const (
	Text     Class = "text"
	Number   Class = "number"
	Boolean  Class = "boolean"
	Time     Class = "time"
	Enum     Class = "enum"
	Bytes    Class = "bytes"
	Document Class = "document"
	UUID     Class = "uuid"
	Network  Class = "network"
	Hardware Class = "hardware"
	Place    Class = "place"
	Other    Class = "other"
)

var (
	classOfName = map[string]Class{
		"bytea": Bytes, "oid": Bytes, "lo": Bytes, "uuid": UUID,
		"json": Document, "jsonb": Document, "xml": Document, "hstore": Document,
		"macaddr": Hardware, "macaddr8": Hardware,
		"point": Place, "geometry": Place, "geography": Place,
	}
	// By pg_type.typcategory.
	classOfCategory = map[byte]Class{'S': Text, 'N': Number, 'B': Boolean, 'D': Time, 'E': Enum, 'I': Network, 'C': Document}
)

func classify(snapshot *catalog.Snapshot, oid catalog.OID) (name string, class Class) {
	for t := snapshot.Type(oid); t != nil; t = snapshot.Type(max(t.Base, t.Element)) {
		if name == "" && t.Element == 0 {
			name = t.Name.Name
		}
		if class, known := classOfName[t.Name.Name]; known {
			return name, class
		}
		if class, known := classOfCategory[t.Category]; known {
			return name, class
		}
	}
	return name, Other
}
