package ppl

import (
	"bytes"
	"encoding/json"
	"errors"
	"regexp"

	"gopkg.in/yaml.v3"
)

// writtenTerms is the YAML form, and so the JSON form.
type writtenTerms struct {
	ID          string              `json:"id,omitempty" yaml:"id,omitempty"`
	Purposes    *[]string           `json:"purposes,omitempty" yaml:"purposes,omitempty"`
	Obligations []writtenObligation `json:"obligations" yaml:"obligations"`
	Downstream  any                 `json:"downstream" yaml:"downstream"` // a bool, or writtenTerms
}

type writtenObligation struct {
	Do             string `json:"do" yaml:"do"`
	writtenTrigger `yaml:",inline"`
	Triggers       []writtenTrigger `json:"triggers,omitempty" yaml:"triggers,omitempty"`
	Media          string           `json:"media,omitempty" yaml:"media,omitempty"`
	Address        string           `json:"address,omitempty" yaml:"address,omitempty"`
	ValidFrom      string           `json:"valid_from,omitempty" yaml:"valid_from,omitempty"`
	ValidUntil     string           `json:"valid_until,omitempty" yaml:"valid_until,omitempty"`
}

type writtenTrigger struct {
	On       string   `json:"on,omitempty" yaml:"on,omitempty"`
	Purposes []string `json:"purposes,omitempty" yaml:"purposes,omitempty,flow"`
	To       string   `json:"to,omitempty" yaml:"to,omitempty"`
	URL      string   `json:"url,omitempty" yaml:"url,omitempty"`
	Every    string   `json:"every,omitempty" yaml:"every,omitempty"`
	Start    string   `json:"start,omitempty" yaml:"start,omitempty"`
	End      string   `json:"end,omitempty" yaml:"end,omitempty"`
	Within   string   `json:"within,omitempty" yaml:"within,omitempty"`
}

func (t Terms) written(id string) writtenTerms {
	w := writtenTerms{ID: id, Obligations: []writtenObligation{}, Downstream: t.Downstream}
	if !t.AnyPurpose {
		w.Purposes = new(append([]string{}, t.Purposes...))
	}
	if t.Downstream && t.Recipient != nil {
		w.Downstream = t.Recipient.written("")
	}
	for _, o := range t.Obligations {
		w.Obligations = append(w.Obligations, o.written())
	}
	return w
}

func (o Obligation) written() writtenObligation {
	w := writtenObligation{Do: o.Action, Media: o.Media, Address: o.Address, ValidFrom: formatMoment(o.From), ValidUntil: formatMoment(o.Until)}
	for _, t := range o.Triggers {
		trigger := writtenTrigger{On: t.On, Purposes: t.Purposes, To: t.To, URL: t.URL,
			Start: formatMoment(t.Start), End: formatMoment(t.End), Within: t.MaxDelay.String()}
		if t.On == OnPeriodic {
			trigger.Every = t.Period.String()
		}
		w.Triggers = append(w.Triggers, trigger)
	}
	if len(w.Triggers) == 1 {
		w.writtenTrigger, w.Triggers = w.Triggers[0], nil
	}
	return w
}

var quotedOn = regexp.MustCompile(`(?m)^([ -]*)"on":`)

// YAML returns the terms in the form that Read takes.
func (t Terms) YAML() []byte { return WriteYAML([]Part{{Terms: t}}) }

// WriteYAML returns one document with all the parts: a list, if there are several.
func WriteYAML(parts []Part) []byte {
	list := make([]writtenTerms, len(parts))
	for i, p := range parts {
		list[i] = p.Terms.written(p.ID)
	}
	var document any = list
	if len(list) == 1 {
		document = list[0]
	}
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	_ = encoder.Encode(document) // texts and lists always encode, and a buffer takes everything
	// The library quotes a key that was a boolean in YAML 1.1.
	return quotedOn.ReplaceAll(out.Bytes(), []byte("${1}on:"))
}

// MarshalJSON writes the YAML form's keys.
func (t Terms) MarshalJSON() ([]byte, error) { return json.Marshal(t.written("")) }

// UnmarshalJSON reads one set of terms as Read does.
func (t *Terms) UnmarshalJSON(data []byte) error {
	if !bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) {
		return errors.New("terms must be a JSON object")
	}
	doc, err := Read("terms", data)
	if err != nil {
		return err
	} else if doc.Parts[0].Mismatched {
		return errors.New("the terms record a mismatch, so nobody has agreed to them")
	}
	*t = doc.Parts[0].Terms
	return nil
}
