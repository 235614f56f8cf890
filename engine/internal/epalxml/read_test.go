package epalxml

import (
	"reflect"
	"testing"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/internal/problem"
)

func TestDescriptionsPropertiesAndTheIssuerAreKept(t *testing.T) {
	var problems problem.List
	got := ReadVocabulary("v.xml", []byte(`<epal-vocabulary><vocabulary-information id="v">
		<short-description>Short</short-description><long-description language="de">Lang</long-description>
		<property id="owner"><value>a</value><value>b</value></property>
		<issuer><name>N</name><organization>O</organization><e-mail>E</e-mail><address>A</address><country>C</country></issuer>
		<location>L</location><version-info revision-number="R" start-date="S" end-date="E" last-modified="M" test="T"/>
		</vocabulary-information></epal-vocabulary>`), &problems)
	want := source.Information{
		Described: source.Described{
			ID:         "v",
			Line:       1,
			Short:      []source.Description{{Language: "en", Text: "Short", Line: 2}},
			Long:       []source.Description{{Language: "de", Text: "Lang", Line: 2}},
			Properties: []source.Property{{ID: "owner", Values: []source.Value{{Text: "a", Line: 3}, {Text: "b", Line: 3}}}},
		},
		Issuer:   &source.Issuer{Name: "N", Organization: "O", Email: "E", Address: "A", Country: "C"},
		Location: "L",
		Version:  source.Version{Line: 5, Revision: "R", Start: "S", End: "E", LastModified: "M", Test: "T"},
	}
	if problems != nil || !reflect.DeepEqual(got.Information, want) {
		t.Errorf("got %+v, with the problems %v", got, problems)
	}
}
