package engine

// Covers reports whether a request is in the scope of one of the policy's rules,
// whatever the rule's conditions and the rules before it.
func (p *Policy) Covers(rule *Rule, request Request) bool {
	resolved, err := p.resolve(request)
	return err == nil && int(p.index.Next(resolved, int32(rule.position)-1)) == rule.position
}
