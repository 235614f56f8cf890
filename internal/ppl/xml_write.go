package ppl

import (
	"encoding/xml"
	"errors"
	"strconv"
	"time"
)

// node is an element to write.
type node struct {
	XMLName  xml.Name
	Attr     []xml.Attr `xml:",attr"`
	Text     string     `xml:",chardata"`
	Children []*node    // nil ones are left out
}

func tag(name string, children ...*node) *node {
	return &node{XMLName: xml.Name{Local: name}, Children: children}
}

func (n *node) with(name, value string) *node {
	if value != "" {
		n.Attr = append(n.Attr, xml.Attr{Name: xml.Name{Local: name}, Value: value})
	}
	return n
}

func leaf(name, text string) *node {
	if text == "" {
		return nil
	}
	return &node{XMLName: xml.Name{Local: name}, Text: text}
}

var errAnyPurpose = errors.New("PPL's XML cannot allow downstream use without naming the purposes; name them, or use the YAML form")

// XML returns the terms as a sticky policy, or as a bare set of obligations if they allow any purpose.
func (t Terms) XML() ([]byte, error) { return WriteXML([]Part{{Terms: t}}) }

// WriteXML returns one document with all the parts.
func WriteXML(parts []Part) ([]byte, error) {
	root := tag("ppl:Policy")
	for _, p := range parts {
		n, err := p.Terms.node("ppl:StickyPolicy")
		if err != nil {
			return nil, err
		}
		root.Children = append(root.Children, n.with("ID", p.ID))
	}
	if len(parts) == 1 {
		root = root.Children[0]
	}
	text, err := xml.MarshalIndent(root.with("xmlns:ppl", namespace).with("xmlns:ob", namespace+"/obligation"), "", "  ")
	return []byte(xml.Header + string(text) + "\n"), err
}

func (t Terms) node(name string) (*node, error) {
	obligations := tag("ob:ObligationsSet")
	for _, o := range t.Obligations {
		obligations.Children = append(obligations.Children, o.node())
	}
	if t.AnyPurpose && t.Downstream {
		return nil, errAnyPurpose
	} else if t.AnyPurpose {
		return obligations, nil
	}
	downstream := tag("ppl:AuthzDownstreamUsage").with("allowed", strconv.FormatBool(t.Downstream))
	if t.Downstream && t.Recipient != nil {
		recipient, err := t.Recipient.node("ppl:DataHandlingPreferences")
		if err != nil {
			return nil, err
		}
		downstream.Children = []*node{tag("ppl:Policy", tag("ppl:Rule", recipient).with("Effect", "Permit").with("RuleId", "recipient"))}
	}
	return tag(name, tag("ppl:AuthorizationsSet", tag("ppl:AuthzUseForPurpose", purposeNodes(t.Purposes)...), downstream), obligations), nil
}

func purposeNodes(purposes []string) (nodes []*node) {
	for _, p := range purposes {
		nodes = append(nodes, leaf("ppl:Purpose", p))
	}
	return nodes
}

func (o Obligation) node() *node {
	set := tag("ob:TriggersSet")
	for _, t := range o.Triggers {
		set.Children = append(set.Children, t.node())
	}
	n := tag("ob:Obligation", set, tag("ob:"+actions.of(o.Action).element, leaf("ob:Media", o.Media), leaf("ob:Address", o.Address)))
	if !o.From.IsZero() || !o.Until.IsZero() {
		n.Children = append(n.Children, tag("ob:Validity", momentNode("ob:Start", o.From), momentNode("ob:End", o.Until)))
	}
	return n
}

func (t Trigger) node() *node {
	start := momentNode("ob:Start", t.Start)
	if start == nil && (t.On == OnTime || t.On == OnPeriodic) {
		start = tag("ob:Start", tag("ob:StartNow"))
	}
	children := append(purposeNodes(t.Purposes), start, momentNode("ob:End", t.End), leaf("ob:Id", t.To), leaf("ob:url", t.URL),
		tag("ob:MaxDelay", leaf("ob:Duration", t.MaxDelay.iso())))
	if t.On == OnPeriodic {
		children = append(children, tag("ob:Period", leaf("ob:Duration", t.Period.iso())))
	}
	return tag("ob:"+triggers.of(t.On).element, children...)
}

func momentNode(name string, t time.Time) *node {
	if t.IsZero() {
		return nil
	}
	return tag(name, leaf("ob:DateAndTime", t.UTC().Format(time.RFC3339Nano)))
}
