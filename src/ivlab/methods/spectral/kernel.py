from ivlab.methods.spectral.fit import spectral_iv as spectral_iv
