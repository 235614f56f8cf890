package engine

import "github.com/pgepal/pgepal/engine/internal/xsd"

// Type is one of the seven XML Schema types that an attribute or a parameter may have.
type Type uint8

// The types. An Integer has 64 bits. A Date, Time or DateTime without a time zone is in UTC.
const (
	String Type = iota
	Boolean
	Integer
	Double
	Date
	Time
	DateTime
)

var types = [...]struct {
	name   string
	parse  func(string) (xsd.Value, error)
	format func(xsd.Value) string
}{
	String:   {"string", xsd.ParseString, xsd.FormatString},
	Boolean:  {"boolean", xsd.ParseBoolean, xsd.FormatBoolean},
	Integer:  {"integer", xsd.ParseInteger, xsd.FormatInteger},
	Double:   {"double", xsd.ParseDouble, xsd.FormatDouble},
	Date:     {"date", xsd.ParseDate, xsd.FormatDate},
	Time:     {"time", xsd.ParseTime, xsd.FormatTime},
	DateTime: {"dateTime", xsd.ParseDateTime, xsd.FormatDateTime},
}

// String returns the type's name in XML Schema.
func (t Type) String() string { return types[t].name }

// Validate returns an error unless text is a value of the type.
// The error reads "not an integer: …", and does not quote the text.
func (t Type) Validate(text string) error {
	_, err := types[t].parse(text)
	return err
}
