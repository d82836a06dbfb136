package migrations

// sumObjects changes no file. From this format on, objects are written with checksums, under names
// that an older build would pass over as if the objects were gone. The number keeps that build out.
func sumObjects(string) error { return nil }
