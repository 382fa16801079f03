"""What passes between the portal and the operator's bank and finance system."""
