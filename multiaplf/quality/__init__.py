"""The screen that judges each load against its entity's own history."""
