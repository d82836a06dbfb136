package storage

// IsRestored reports whether the store comes from a backup, and [Store.FinishRestore] has yet to succeed.
func (s *Store) IsRestored() (bool, error) {
	_, due, err := s.System("restore").Get(recountKey)
	return due, err
}
