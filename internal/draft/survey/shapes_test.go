package survey

import "testing"

func TestValuesAreToldByTheirShapeAndCheckDigits(t *testing.T) {
	for shape, values := range map[Shape][]string{
		Email:        {"a.b+c@example.org", "zoë@example.org"},
		Card:         {"4111111111111111", "5555-5555-5555-4444", "3782 822463 10005"},
		IBAN:         {"GB82 WEST 1234 5698 7654 32", "NO9386011117947"},
		NationalID:   {"078-05-1120", "AB 12 34 56 C", "12345678Z", "046 454 286", "111.444.777-35", "1 80 01 75 000 001 34"},
		IPAddress:    {"192.0.2.1", "2001:db8::1", "10.0.0.1/32"},
		Phone:        {"+1 (202) 555-0143", "+442079460958", "(202) 555-0143", "202-555-0143", "555-0143", "020 7946 0958", "01.99.00.12.34"},
		PasswordHash: {"$2b$12$abcdefghijklmnopqrstuvwxyz"},
		"": {
			"logo@2x.png", "4111111111111112", "490154203237518", "GB82 WEST 1234 5698 7654 33", "12345678A", "1.2.3.4", "2026-01-31", "01-02-2026",
			"12:30:45", "978-3-16-148410-0", "0306406152", "12345", "12345-6789", "1234.56", "123e4567-e89b-12d3-a456-426614174000",
		},
	} {
		for _, value := range values {
			if got := shapeOf(value); got != shape {
				t.Errorf("%s is %q, want %q", value, got, shape)
			}
		}
	}
}
